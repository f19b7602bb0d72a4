"""One hour of DO, as historians, loggers and daily sheets give it, through `replay`."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import Workbook

from supervisor.tables import grid, long_form

START = datetime.fromisoformat("2025-06-16 23:30")
HOUR = [(START + timedelta(minutes=m), 1.8 if m % 20 < 10 else 0.1) for m in range(61)]
EVEN, TEN_LOST = (30, 30, 0), (20, 30, 10)


def lines(head, row, foot="", sep=","):
    """`row` gives one line, or several, from the time, DO and whether the probe is out."""
    body = (row(t, do, 20 <= minute < 30) for minute, (t, do) in enumerate(HOUR))
    return "\n".join([head, *body, foot]).replace("|", sep)


def wincc(valid=lambda out: 1, foot=""):
    def row(t, do, out):
        value = f"{do * valid(out):.2f}".replace(".", ",")
        return f'"DO";"{t:%d.%m.%Y %T}";{value};{valid(out)};45824333333,33'

    return lines('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', row, foot)


def influx(measurements=("tank1",)):
    head = (
        "#group,false,false,true,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,"
        "string\n#default,mean,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement"
    )
    return "\n".join(
        lines(
            head,
            lambda t, do, _, f=field, m=name: (
                f",,0,{START:%FT%TZ},{HOUR[-1][0]:%FT%TZ},{t:%FT%TZ},"
                f"{do if f == 'DO' else 9},{f},{m}"
            ),
        )
        for name in measurements
        for field in ("Level", "Flow", "Air", "Heat", "DO")
    )


def with_quality(title, good, bad):
    return lines(f"Tag,Time,Value,{title}", lambda t, do, out: f"DO,{t},{do},{(good, bad)[out]}")


def two_tags(stamp=str, sep=",", point=".", head="Tagname|TimeStamp|Value"):
    def row(t, do, _):
        later = t + timedelta(seconds=2)
        return f"槽1.DO|{stamp(t)}|{str(do).replace('.', point)}\n槽1.NH4|{stamp(later)}|2{point}4"

    return lines(head, row, sep=sep)


def era(t):
    return f"令和{t.year - 2018}年{t.month}月{t.day}日"


HOBO_DO = "DO conc, mg/L (LGR S/N: 10000001, SEN S/N: 10000001)"
HOBO = lines(
    f'"Plot Title: tank"\n"#","Date Time, GMT+01:00","{HOBO_DO}","Stopped (LGR S/N: 10000001)"',
    lambda t, do, _: f"1,{t:%m/%d/%y %I:%M:%S %p},{do},\n2,{t:%m/%d/%y %I:%M:20 %p},,Logged",
)
EXPORTS = {
    "a row for each tag": (two_tags(), EVEN),
    "tags under any heading": (two_tags(head="Zeit was|Wann|Wieviel"), EVEN),
    "WinCC validity": (wincc(lambda out: int(not out)), TEN_LOST),
    "WinCC count": (wincc(foot='"$RT_COUNT$";63;;;;'), EVEN),
    "WinCC trend": (
        lines(
            "NH4 Time;NH4 ValueY;DO Time;DO ValueY",
            lambda t, do, out: f"{'' if out else START};{'' if out else 3};{t};{do}",
        ),
        EVEN,
    ),
    "S7 data log": (
        lines(
            "Record,Date,UTC Time,DO",
            lambda t, do, _: f"     1, 6/{t.day}/2025, {t.hour}:{t:%M:%S}, {do:E}",
            "//END",
        ),
        EVEN,
    ),
    "date written once": (
        lines("Date,Time,DO", lambda t, do, _: f"{t.date() if t == START else ''},{t:%R},{do}"),
        EVEN,
    ),
    "a day's number written once": (
        lines("Date,Time,DO", lambda t, do, _: f"{45824 if t == START else ''},{t:%R},{do}", ",,1"),
        EVEN,
    ),
    "era": (lines("運転記録\n日付,時刻,DO(mg/L)", lambda t, do, _: f"{era(t)},{t:%R},{do}"), EVEN),
    "date in parts": (
        lines("年,月,日,時,分,DO", lambda t, do, _: f"{t:%Y,%m,%d,%H,%M},{do}"),
        EVEN,
    ),
    "PI states": (
        lines(
            "Time,DO",
            lambda t, do, out: f"{t},{('I/O Timeout', 'Bad Input')[t.minute % 2] if out else do}",
        ),
        TEN_LOST,
    ),
    "PI paths": (
        lines(
            "Data Source,Time,Value,Questionable",
            lambda t, do, out: rf"\\PI\T1\DO,{t:%d-%b-%y %T},{do},{out}",
        ),
        TEN_LOST,
    ),
    "Nivus mark": (
        lines(
            "Datum\tUhrzeit\tDO [mg/l]",
            lambda t, do, out: (
                f"{t:%d.%m.%Y}\t{t:%T}\t{'#-1' if out else str(do).replace('.', ',')}"
            ),
        ),
        TEN_LOST,
    ),
    "marker number": (lines("Time,DO", lambda t, do, out: f"{t},{-9999 if out else do}"), TEN_LOST),
    "InfluxDB": (influx(), EVEN),
    "InfluxDB 1": (
        lines(
            "name,time,DO",
            lambda t, do, _: f"tank,{t.replace(tzinfo=UTC).timestamp():.0f}{0:09},{do}",
        ),
        EVEN,
    ),
    "Ignition": (
        lines(
            "tagpath,intvalue,floatvalue,dataintegrity,t_stamp",
            lambda t, do, out: (
                f"[default]T1/Step,20,,192,{t:%a %b %d %T} JST 2025\n"
                f"[default]T1/DO,,{do},{0 if out else 192},{t:%a %b %d %T} JST 2025"
            ),
        ),
        TEN_LOST,
    ),
    "a row for each sample, a column for each tag": (
        lines("t_stamp,DO,NH4", lambda t, do, _: f"{t},{do},\n{t:%F %R}:02,,2.4"),
        EVEN,
    ),
    "Wonderware": (
        lines(
            "DateTime,TagName,Value,vValue,Quality,OPCQuality",
            lambda t, do, out: f"{t}.0000000,DO,{do},{do},{int(out)},{24 if out else 192}",
        ),
        TEN_LOST,
    ),
    "quality in words": (with_quality("Quality", "Good", "Bad_CommFailure"), TEN_LOST),
    "quality of OPC UA": (with_quality("StatusCode", 0, "0x80050000"), TEN_LOST),
    "a quality for each column": (
        lines(
            "Time,NH4,NH4 Quality,DO,DO Quality",
            lambda t, do, out: f"{t},1,0,{do},{24 if out else 192}",
        ),
        TEN_LOST,
    ),
    "quality of WinCC": (with_quality("Quality", "0x80", "0x4C"), TEN_LOST),
    "quality in French": (with_quality("Qualité", "Bon", "Mauvais"), TEN_LOST),
    "quality with a longer name": (with_quality("品質コード", 192, 0), TEN_LOST),
    "quality as Q": (with_quality("Q", "Good", "Bad"), TEN_LOST),
    "doubted in words": (with_quality("Questionable", "No", "Yes"), TEN_LOST),
    **{
        head: (
            lines(head, lambda t, do, out, row=row: row.format(t, do, 192 * (not out))),
            TEN_LOST,
        )
        for head, row in {
            "Time,DO,Status": "{},{},{}",
            "Time,DO.Value,DO.Quality": "{},{},{}",
            "Time,NH4,Quality,DO,Quality.1": "{},3,192,{},{}",
            "Time,Quality,DO,Quality,NH4": "{0},{2},{1},192,3",
        }.items()
    },
    "a flow Q": (lines("Time,DO,Q", lambda t, do, out: f"{t},{do},{192 * out}"), EVEN),
    "a step that fills": (
        lines(
            "Time,DO,工程", lambda t, do, _: f"{t},{do},{'曝気' if 9 < t.minute < 30 else '流入'}"
        ),
        EVEN,
    ),
    "tag written once": (
        lines("Tag,Time,Value", lambda t, do, _: f"{'DO' * (t == START)},{t},{do}")
        + lines("", lambda t, *_: f"{'NH4' * (t == START)},{t},3"),
        EVEN,
    ),
    "the same export twice": (2 * lines("Time,DO", lambda t, do, _: f"{t},{do}"), EVEN),
    "a status that is no quality": (
        lines("Time,DO,Status", lambda t, do, out: f"{t},{do},{'Mix' if out else 'Air'}"),
        EVEN,
    ),
    "HOBO": (HOBO, EVEN),
    "HOBO in Chinese": (
        lines(
            '"#","日期 時間, GMT+08:00","DO"',
            lambda t, do, _: f"1,{t:%m/%d/%Y} {'上下'[t.hour > 11]}午{t:%I時%M分%S秒},{do}",
        ),
        EVEN,
    ),
    "spaces": (
        lines(
            "    Date     Time     DO\n   y/m/d hh:mm:ss   mg/L\n" + "-" * 24,
            lambda t, do, _: f"{t:%y/%m/%d %T}   {do:.2f}",
        ),
        EVEN,
    ),
    "notes above the data": (
        lines(
            "Report Date:;18.06.2025 12:00:00\nLog Notes:\nDate and Time;Note\n"
            "16.06.2025 07:50:00;Start\n16.06.2025 07:55:00;Reset\n\nRecord Count;61\n\n"
            "Date and Time;Seconds;DO (concentration) (mg/L);",
            lambda t, do, _: f"{t:%d.%m.%Y %T};{(t - START).seconds}.000;{do:.3f};",
        ),
        EVEN,
    ),
    "closing rows under any label": (
        lines(
            "Date,Time,DO", lambda t, do, _: f"{t:%F,%R},{do}", "Peak,,1.8\n,,0.95\nsigned, K.,,,"
        ),
        EVEN,
    ),
}


@pytest.fixture
def run(cli, tmp_path):
    def replay(text, *options, do="DO", encoding="utf-8"):
        (tmp_path / "log.csv").write_text(text, encoding=encoding)
        finished = cli("replay", tmp_path / "log.csv", "--do", do, "--json", *options)
        return finished.err if finished.status == 2 else json.loads(finished.out)

    return replay


def minutes(result):
    assert isinstance(result, dict), result
    return tuple(result[f"{kind}_minutes"] for kind in ("aerobic", "anoxic", "unknown"))


def start(result):
    return result["cycles"][0]["start"][:16]


@pytest.mark.parametrize("form", EXPORTS)
def test_each_export_gives_the_hour(run, form):
    text, expected = EXPORTS[form]
    result = run(text)
    assert (minutes(result), start(result)) == (expected, "2025-06-16 23:30")


@pytest.mark.parametrize(
    ("encoding", "sep", "point", "stamp"),
    [
        ("cp932", ",", ".", lambda t: f"{era(t)} {t:%H時%M分%S秒}"),
        ("utf-16", "\t", ".", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
        ("utf-8-sig", ";", ",", lambda t: f"{t:%d.%m.%Y %T}"),
        ("utf-16-le", "|", ".", lambda t: f"R7.6.{t.day} {t:%T}"),
        ("utf-8", " ", ",", lambda t: f"{t:%Y%m%dT%H%M%S}"),
        ("cp932", ",", ".", lambda t: f"{t:%Y%m%d%H%M%S}"),
    ],
)
def test_a_long_export_reads_alike_however_it_is_saved(
    run, monkeypatch, encoding, sep, point, stamp
):
    # As in a large file, the text comes in pieces, and rows are packed.
    monkeypatch.setattr(grid, "_PIECE", 1001)
    monkeypatch.setattr(long_form, "_ROWS_A_BLOCK", 7)
    result = run(two_tags(stamp, sep, point), "--nh4", "NH4", do="槽1.DO", encoding=encoding)
    assert (minutes(result), start(result)) == (EVEN, "2025-06-16 23:30")
    assert result["cycles"][0]["nh4"] == 2.4


def test_tags_are_never_mixed(run):
    assert "say which tag: '槽1.DO', '槽1.NH4'" in run(two_tags(), do="Value")
    assert "Its tags are '槽1.DO', '槽1.NH4'" in run(two_tags(), do="Oxygen")
    assert "--where 'What=槽1.DO'" in run(two_tags(head="What|When|Amount"), do="Amount")
    assert "'DO tank1', 'DO tank2'" in run(two := influx(("tank1", "tank2")))
    assert minutes(run(two, do="DO tank2")) == minutes(run(two, do="tank2.DO")) == EVEN


@pytest.mark.parametrize(("title", "names"), [("Tank", "12"), ("Becken", "AB"), ("No", "12")])
def test_tanks_in_one_column_are_asked_about(run, title, names):
    text = lines(f"Time,{title},DO", lambda t, do, _: f"{t},{names[0]},{do}\n{t},{names[1]},4")
    assert f"--where '{title}={names[0]}'" in run(text)
    assert minutes(run(text, "--where", f"{title}={names[0]}")) == EVEN
    assert "is never 'C'" in run(text, "--where", f"{title}=C")


@pytest.mark.parametrize("names", [("Nord", "Süd"), ("1", "2")])
def test_tanks_one_below_another_are_asked_about(run, names):
    first = lines("Time,Which,DO", lambda t, do, _: f"{t},{names[0]},{do}")
    text = first + lines("", lambda t, *_: f"{t:%F %R}:30,{names[1]},4")
    assert f"--where 'Which={names[0]}'" in run(text, "--timezone", "UTC")


def test_numbered_tanks_that_take_turns_are_asked_about(run):
    text = lines("Time,Which,DO", lambda t, do, _: f"{t},T1,{do}\n{t:%F %R}:30,T2,4")
    assert "--where 'Which=T1'" in run(text)


@pytest.mark.parametrize(
    ("head", "why"), [("Tank 2\nTime,DO", "for the same times"), ("Time,NH4", "with other columns")]
)
def test_a_second_table_is_not_mixed_into_the_first(run, head, why):
    text = lines("Time,DO", lambda t, do, _: f"{t},{do}") + lines(head, lambda t, *_: f"{t},4")
    assert f"another table begins here, {why}" in run(text)


def test_a_tag_that_is_bad_throughout_has_no_readings(run):
    text = lines("Tag,Time,Value,Quality", lambda t, do, _: f"DO,{t},{do},0\nNH4,{t},3,192")
    assert "holds no readings" in run(text)
    assert "holds '24'. Say which" in run(with_quality("Quality", 24, 24))


def test_a_status_of_unknown_meaning_is_noted_and_can_be_declared(run):
    text = lines("Time,DO,Status", lambda t, do, out: f"{t},{do},{'AE'[out]}")
    assert "rows with 'A', 'E' count as good" in run(text)["notes"][0]
    assert minutes(run(text, "--good", "A")) == TEN_LOST


def test_quality_codes_that_differ_among_historians_are_asked_about(run):
    text = with_quality("Quality", 0, 1)
    assert "'Quality' holds '0', '1'. Say which" in run(text)
    assert minutes(run(text, "--good", 0)) == TEN_LOST
    assert minutes(run(text, "--good", "*")) == EVEN


@pytest.mark.parametrize("mark", ["Wartung", "99.9"])
def test_another_mark_for_no_value_can_be_declared(run, mark):
    text = lines("Time,DO", lambda t, do, out: f"{t},{mark if out else do}")
    assert minutes(run(text, "--no-value", mark)) == TEN_LOST
    assert mark == "99.9" or "--no-value 'Wartung'" in run(text)


def test_a_name_can_be_pasted_back_from_a_message(run):
    assert f"'{HOBO_DO}'" in run(HOBO, do="Oxygen")
    assert minutes(run(HOBO, do=HOBO_DO)) == EVEN


def test_a_heading_may_state_the_order_of_the_date(run):
    text = (
        "Date (MM/DD/YYYY),Time (HH:mm:ss),ODO mg/L\n06/05/2025,08:00:00,1\n06/05/2025,08:01:00,1"
    )
    assert start(run(text, do="ODO")) == "2025-06-05 08:00"


@pytest.mark.parametrize(
    "stray", ["1970-01-01 00:00:05", "2000-01-01 00:00:05", "2052-06-16 08:00"]
)
def test_a_row_from_a_reset_clock_is_left_out(run, stray):
    result = run(lines(f"Time,DO\n{stray},1", lambda t, do, _: f"{t},{do}"))
    assert (minutes(result), len(result["cycles"])) == (EVEN, 1)
    assert "reset of the logger's clock" in result["notes"][-1]


def test_months_without_a_reading_are_one_window(run):
    result = run(lines("Time,DO\n2025-01-01 00:00,1", lambda t, do, _: f"{t},{do}"))
    assert [cycle["advice"] for cycle in result["cycles"]] == ["too little data"] * 4


def changes(stop=""):
    rows = ["Tagname,TimeStamp,Value"]
    for t, do in HOUR:
        if do > 1 or t.minute % 10 == 0:
            rows += [f"DO,{t},{do}"] + [f"DO,{t:%F %R}:30,1.9"] * (do > 1 and t < HOUR[-1][0])
        if t == START + timedelta(minutes=12):
            rows.append(stop)
    return "\n".join(rows)


def test_a_log_of_changes_is_recognised_and_can_be_held(run):
    assert "logged on change, give --on-change" in run(changes())["notes"][0]
    assert minutes(run(changes(), "--on-change")) == EVEN
    stopped = changes("$RT_OFF$,2025-06-16 23:42:00,0")
    assert minutes(run(stopped, "--on-change")) == (30, 22, 8)


def test_a_step_that_is_logged_on_change_holds(run):
    steps = [
        f"Step,{START + timedelta(minutes=m, seconds=30)},{2 + m // 10 % 2}"
        for m in range(0, 60, 10)
    ]
    text = lines("Tag,Time,Value", lambda t, do, _: f"DO,{t},{do}", "\n".join(steps))
    assert [minutes(each) for each in run(text, "--phase", "Step")["cycles"]] == [(9.5, 0.5, 0)] * 3


def daily(title="2025年6月16日(月)", first=1, hour="{}:00", sep=",", point=".", wrap=25):
    hours = [(first + n) % 24 if first + n >= wrap else first + n for n in range(24)]
    rows = [f"{hour.format(h)}|{(1.8, 0.1)[n % 2]}|21.5" for n, h in enumerate(hours)]
    rows += ["最大値|1.8|21.5", "最小値|0.1|21.5", "平均値|0.95|21.5", "備考|雨|"]
    body = "\n".join(rows).replace(".", point)
    return f"運転日報||\n{title}||\n時刻|DO|水温\n|mg/L|℃\n{body}\n".replace("|", sep)


@pytest.mark.parametrize(
    ("form", "encoding"),
    [
        ({}, "cp932"),
        ({"first": 9, "wrap": 24}, "cp932"),
        ({"first": 9, "hour": "{}時"}, "utf-8-sig"),
        ({"first": 9, "hour": "{}", "wrap": 48}, "utf-8"),
        ({"title": "令和７年６月１６日 月曜日 天候 晴", "hour": "{}時", "sep": "\t"}, "utf-16"),
        ({"title": "日付|R7.6.16|出力日 2025/6/18", "hour": "{:02}:00:00"}, "cp932"),
        ({"title": "令和|7|年|6|月|16|日"}, "cp932"),
        ({"title": "Datum: 16.06.2025", "sep": ";", "point": ","}, "utf-8"),
        ({"title": "Tagesbericht 16. Juni 2025", "hour": "{}h"}, "utf-8"),
        ({"title": "June 16, 2025", "sep": "\t", "first": 0}, "utf-8"),
    ],
)
def test_a_daily_sheet_reads_alike_however_it_is_written(run, form, encoding):
    result = run(daily(**form), encoding=encoding)
    assert minutes(result) == (720, 660, 0)
    assert start(result) == f"2025-06-16 {form.get('first', 1):02}:00"
    assert "every 60 min, too seldom" in result["warnings"][0]


@pytest.mark.parametrize(
    ("head", "date"),
    [
        ("日報\n2025/06/16\n時,DO\n上限,5\n下限,0", ""),
        ("Daily report\n16/06/2025\nHour,DO", ""),
        ("日付,時刻,DO", "2025/6/16,"),
    ],
)
def test_hours_may_be_bare_numbers(run, head, date):
    rows = [f"{date}{hour},{(0.1, 1.8)[hour % 2]}" for hour in range(1, 25)]
    result = run("\n".join([head, *rows, f"{date}平均,0.95"]))
    assert (minutes(result), start(result)) == ((720, 660, 0), "2025-06-16 01:00")


def test_daily_sheets_may_follow_one_another(run):
    days = [daily(f"2025年6月{day}日", first=9, wrap=24) for day in (16, 17, 19)]
    assert minutes(run("".join(days))) == (35 * 60 + 60, 34 * 60, 25 * 60)


def test_another_tanks_daily_sheet_is_not_taken_for_the_next_day(run):
    assert "another table begins here, with no date" in run(daily() + daily("2号槽"))


def test_a_daily_sheet_with_two_dates_is_asked_about(run):
    text = daily("2025/6/16|確認 2025/6/18")
    assert "Say with --date" in run(text)
    assert start(run(text, "--date", "2025-06-16")) == "2025-06-16 01:00"


def test_hours_may_run_across_and_headings_may_be_grouped(run):
    hours, values = ",".join(f"{h}時" for h in range(1, 25)), ",".join(["1.8,0.1"] * 12)
    across = f"日報,2025年6月16日\n項目,単位,{hours},平均\nDO,mg/L,{values},0.95\n"
    assert minutes(run(across)) == (720, 660, 0)
    rows = "".join(f"{h}:00,4,20,{(0.1, 1.8)[h % 2]},20\n" for h in range(1, 25))
    grouped = f"2025年6月16日\n時刻,1系,,2系,\n,DO,水温,DO,水温\n{rows}"
    assert "'1系 DO', '1系 水温', '2系 DO'" in run(grouped)
    assert minutes(run(grouped, do="2系 DO")) == (720, 660, 0)


@pytest.mark.parametrize("form", ["h:mm", "[h]:mm"])
def test_a_daily_sheet_in_a_workbook(cli, tmp_path, form):
    book = Workbook()
    for row in (["運転日報", None, START.date()], ["時刻", "DO"]):
        book.active.append(row)
    for hour in range(9, 33):
        book.active.append([hour / 24, (0.1, 1.8)[hour % 2]])
        book.active.cell(book.active.max_row, 1).number_format = form
    book.active.append(["平均", 0.95])
    book.save(tmp_path / "day.xlsx")
    result = json.loads(cli("replay", tmp_path / "day.xlsx", "--do", "DO", "--json").out)
    assert (minutes(result), start(result)) == ((720, 660, 0), "2025-06-16 09:00")


def test_a_column_beside_a_tags_value_can_be_its_phase(run):
    text = lines("Tag,Time,Value,Step", lambda t, do, out: f"DO,{t},{do},{2 + out}\nNH4,{t},3,1")
    cycles = run(text, "--phase", "Step")["cycles"]
    assert [minutes(cycle) for cycle in cycles] == [(10, 10, 0), (10, 20, 0)]


@pytest.mark.parametrize("options", [(), ("--nh4", "Absent")])
def test_a_daily_sheet_in_which_no_row_has_a_time_is_refused(run, options):
    assert "column names but no data" in run("2025-06-16\nDO,Time\n1,50\n2,60\n3,70\n", *options)
