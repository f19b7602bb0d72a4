"""Every form of one record reads as the clean one; whatever is in doubt is asked about."""

import contextlib
import math
import re
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from supervisor.errors import InputError
from supervisor.tables import grid
from supervisor.tables.dialect import Dialect
from supervisor.tables.reader import read_table
from supervisor.tables.times import read_times
from supervisor.tables.zones import show_time

START = datetime(2024, 4, 13, 23, 57, tzinfo=UTC)
TIMES = [START + timedelta(minutes=minute) for minute in range(6)]
DO = [0.0, 0.1, 1.25, 2.5, -0.1, 0.3]


def body(stamp="%Y-%m-%d %H:%M:%S", sep=",", point=".", after=""):
    return "".join(
        f"{t.strftime(stamp) if isinstance(stamp, str) else stamp(t)}{sep}"
        f"{str(do).replace('.', point)}{sep}18{after}\n"
        for t, do in zip(TIMES, DO, strict=True)
    )


def serial(moment):
    return moment.timestamp() / 86400 + 25569


def melsec(sep):
    head = (
        "[LOGGING],RCPU_1,3,4,5,6,2\n曝気槽\n"
        "DATETIME[YYYY/MM/DD hh:mm:ss],FLOAT[DEC.1],SHORT[DEC.0]\n"
        "TIME (UTC+00:00),DO,D102\n,溶存酸素,水温\n"
    )
    return head.replace(",", sep) + body(lambda t: f"2024/4/{t.day} {t.hour}:{t:%M:%S}", sep)


CLEAN = "Time,DO,Temp\n" + body()
FORMS = {
    "clean": CLEAN.encode(),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "Shift-JIS": ("日時,ＤＯ,水温\n" + body("%Y年%m月%d日 %H時%M分")).encode("cp932"),
    "German": ("Datum;Uhrzeit;DO;°C\n" + body("%d.%m.%Y;%H:%M", ";", ",")).encode("cp1252"),
    "American": ("Time,DO,Temp\n" + body("%m/%d/%y %I:%M:%S %p")).encode(),
    "month names": ("Time,DO,Temp\n" + body("%d-%b-%Y %H:%M")).encode(),
    "compact date": ("Date,Time,DO,Temp\n" + body("%Y%m%d,%H:%M")).encode(),
    "offsets": ("Time,DO,T\n" + body(lambda t: f"{t + timedelta(hours=9):%FT%T}+09:00")).encode(),
    "epoch": ("timestamp,DO,Temp\n" + body(lambda t: int(t.timestamp()))).encode(),
    "serial": ("Time,DO,Temp\n" + body(lambda t: f"{serial(t):.5f}")).encode(),
    "two serials": (
        "Date,Time,DO,Temp\n" + body(lambda t: f"{serial(t) // 1:.0f},{serial(t) % 1:.6f}")
    ).encode(),
    "title and units": (
        "Tank 1, April\nExported,2024-05-01\n\nTime, d o ,Temp\n,mg/L,°C\n,,\n" + body()
    ).encode(),
    "unit in the name": ("Time,DO (mg/L),Temp [°C]\n" + body()).encode(),
    "sep line": ("sep=;\nTime;DO;Temp\n" + body(sep=";")).encode(),
    "trailing separator": ("Time,DO,Temp\n" + body(after=",")).encode(),
    "quoted commas": ("Time,DO,Temp\n" + body('"%F %T', '","', ",", '"')).encode(),
    "newest first": "".join(["Time,DO,Temp\n", *body().splitlines(True)[::-1]]).encode(),
    "total": (CLEAN + "Total,4.05,108\n").encode(),
    "MELSEC commas": melsec(",").encode("cp932"),
    "MELSEC tabs": melsec("\t").encode("utf-16-le"),
    "Yokogawa": (
        "YREC\nManual Sample Data\tVersion 1.02\nModel\tGX20\nStart Time\t2024/04/13 23:57:00\n"
        "Ch\t0001\t0002\nTag\tDO\tTemp\nUnit\tmg/L\t°C\nSampling Data\n"
        + body("%Y/%m/%d %H:%M:%S", "\t")
    ).encode(),
    "Yokogawa, time apart": (
        "YREC\nCh\t0001\t0002\nTag\tDO\tTemp\nUnit\tmg/L\t°C\nSampling Data\nDate\tTime\n"
        + body("%Y/%m/%d\t%H:%M:%S", "\t")
    ).encode(),
    "Yokogawa, time apart and a closing tab": (
        "YREC\nTag\tDO\tTemp\t\nUnit\tmg/L\t°C\t\nSampling Data\n"
        + body("%Y/%m/%d\t%H:%M:%S", "\t", after="\t")
    ).encode(),
    "serial, four decimals": (",DO,Temp\n" + body(lambda t: f"{serial(t):.4f}")).encode(),
    "unit after a comma": ("Time;DO, mg/L;Temp\n" + body(sep=";")).encode(),
    "preamble with another separator": (
        "".join(f"Setting {n}:,{n}\n" for n in range(21)) + "Time;DO;T\n" + body(sep=";", point=",")
    ).encode(),
    "closing rows": (CLEAN + "Mean,0.7,18\nCount,6,6\nEnd of data\n").encode(),
    "cut short in a date": (CLEAN + "2024-04-1").encode(),
    "two files joined": b"".join(
        "".join(["Tank 1\nTime,DO,Temp\n,mg/L,°C\n", *part]).encode("utf-8-sig")
        for part in (body().splitlines(True)[:3], body().splitlines(True)[3:])
    ),
    "day zero": ("Date,Time,DO,Temp\n" + body("%F 00:00:00,1899-12-30 %T")).encode(),
    "Hach": (
        "".join(f"Setting {n}\t{n}\t0\n" for n in range(19))
        + "Channel\t1\tDO\tmg/L\tLDO\nRead on\t20.04.2024\nTime\tDO\tTemperature\n"
        + body("%d.%m.%Y %H:%M:%S", "\t", ",")
    ).encode(),
}


@pytest.fixture
def read(tmp_path):
    def run(content, expect=(), **dialect):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, Dialect(**dialect), expect)

    return run


def series(sheet):
    timeline, values = read_times(sheet), sheet.numbers(sheet.column("do"))
    return timeline.seconds, [values[row] for row in timeline.rows]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    assert series(read(FORMS[form], ["do"])) == ([t.timestamp() for t in TIMES], DO)


@pytest.mark.parametrize("form", ["clean", "title and units", "Hach", "German", "serial"])
def test_the_header_is_found_with_no_name_to_look_for(read, form):
    assert series(read(FORMS[form]))[1] == DO


def workbook(path, *sheets):
    book = Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets, 1):
        sheet = book.create_sheet(f"Tank {number}")
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_reads_as_the_clean_file(tmp_path):
    naive = [t.replace(tzinfo=None) for t in TIMES]
    one = [["April"], [], ["Time", "DO"], *zip(naive, DO, strict=True)]
    two = [
        ["Date", "Time", "DO"],
        *((t.date(), t.time(), v) for t, v in zip(naive, DO, strict=True)),
    ]
    path = workbook(tmp_path / "a.xlsx", one, two)
    with pytest.raises(InputError, match=r"Tank 1, Tank 2\. Choose one with --sheet"):
        read_table(path, Dialect(), ())
    for name in ("tank 1", "Tank 2"):
        assert series(read_table(path, Dialect(sheet=name), ())) == (
            [t.timestamp() for t in TIMES],
            DO,
        )
    assert read_table(path, Dialect(sheet="Tank 1"), ()).where(0).endswith("row 4")


def test_a_workbook_with_a_far_stray_cell_is_refused_before_it_is_loaded(tmp_path):
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "Time", 1
    book.save(stated := tmp_path / "a.xlsx")
    with zipfile.ZipFile(stated) as old, zipfile.ZipFile(bare := tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<dimension[^>]*>", b"", old.read(name)))
    for path in (stated, bare):
        with pytest.raises(InputError, match="XFD1048576"):
            read_table(path, Dialect(), ())


def test_a_far_cell_that_is_only_formatted_does_not_count(tmp_path):
    book = Workbook()
    book.active["A1"], book.active["A2"] = "DO", 1.5
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", Dialect(), ()).numbers(0) == [1.5]


def test_in_a_workbook_only_text_can_hide_a_thousands_point(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [["DO", "MLSS"], [2.335, "2.335"]])
    assert read_table(path, Dialect(), ()).numbers(0) == [2.335]
    with pytest.raises(InputError, match="--decimal"):
        read_table(path, Dialect(), ()).numbers(1)
    told = read_table(path, Dialect(decimal="comma"), ())
    assert (told.numbers(0), told.numbers(1)) == ([2.335], [2335])


def test_a_damaged_workbook_is_read_or_refused_and_never_crashes(tmp_path):
    whole = workbook(path := tmp_path / "a.xlsx", [["n", "DO"], [1, 2.5]]).read_bytes()
    for at in range(4, len(whole), 13):
        path.write_bytes(whole[:at] + b"\xff" + whole[at + 1 :])
        with contextlib.suppress(InputError):
            assert read_table(path, Dialect(), ()).numbers(1) == [2.5]


def test_a_unit_typed_in_the_cells_is_the_columns(read):
    sheet = read("n,MLSS,Time,SS (mg/L)\n1,2.3 g/L,30 min,1 g/L\n2,---,1 h,2 g/L\n")
    assert (sheet.amounts(1, sheet.texts(1))[0], sheet.units(1)) == (2.3, "g/L")
    for column, message in ((2, "'1 h' under 'Time' is not given in min"), (3, "in mg/L")):
        with pytest.raises(InputError, match=message):
            sheet.amounts(column, sheet.texts(column))
    with pytest.raises(InputError, match="not a number"):
        read("Tag,Address\nDO,10h\n").numbers(1)


def test_a_row_without_a_date_above_the_data_is_named(read):
    sheet = read(CLEAN.replace("2024-04-13 23:57:00", "Span"), ["do"])
    assert "Row 2 (Span) has no date: left out." in sheet.notes


def test_marks_and_bounds_are_read_and_noted(read):
    sheet = read("n,DO\n1,<0.1\n2,---\n3,\n4,#N/A\n5,１．５\n6,−2\n7,1e-1\n")
    values = sheet.numbers(1)
    assert [None if math.isnan(v) else v for v in values] == [0.1, None, None, None, 1.5, -2, 0.1]
    assert "2 cell(s) such as '---' (row 3) read as no value" in sheet.notes[0]
    assert "'<0.1'" in sheet.notes[1]


@pytest.mark.parametrize(
    ("text", "dialect", "value"),
    [
        ("MLSS;pH\n2.300;7,1\n", {}, 2300),
        ('MLSS,pH\n"2,300",7.1\n', {}, 2300),
        ("MLSS,n\n2.300,1\n", {}, 2.3),
        ("MLSS;n\n2 300,5;1\n", {}, 2300.5),
        ("MLSS;n\n2,300;1\n", {"decimal": "comma"}, 2.3),
        ("MLSS;n\n2,300;1\n", {"decimal": "point"}, 2300),
    ],
)
def test_the_decimal_sign_comes_from_the_file_or_the_option(read, text, dialect, value):
    assert read(text, **dialect).numbers(0) == [value]


def test_day_or_month_first_is_asked_for_and_then_obeyed(read):
    text = "Time,DO\n01/02/2024 06:00,1\n01/02/2024 06:01,2\n"
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read_times(read(text))
    for order, day in (("dmy", "2024-02-01"), ("mdy", "2024-01-02")):
        timeline = read_times(read(text, date_order=order))
        assert show_time(timeline.seconds[0], timeline.zone) == f"{day} 06:00:00"


@pytest.mark.parametrize("arrange", [list, lambda rows: rows[::-1], sorted])
def test_a_repeated_hour_is_asked_about_and_then_unfolded(read, arrange):
    clocks = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"]
    text = "Time,DO\n" + "".join(arrange([f"2024-10-27 {c},{n}\n" for n, c in enumerate(clocks)]))
    with pytest.raises(InputError, match="--timezone"):
        read_times(read(text))
    seconds, values = series(read(text, timezone="Europe/Berlin"))
    assert values == list(range(8))
    assert [t - seconds[0] for t in seconds] == [1200 * n for n in range(8)]


def test_a_skipped_hour_is_pointed_out_and_closed_by_the_zone(read):
    text = "Time,DO\n" + "".join(f"2024-03-31 {c},1\n" for c in ("01:58", "01:59", "03:00"))
    sheet = read(text)
    read_times(sheet)
    assert "--timezone" in sheet.notes[0]
    seconds = read_times(read(text, timezone="Europe/Berlin")).seconds
    assert seconds[-1] - seconds[0] == 120


def test_a_zone_in_the_column_name_counts(read):
    sheet = read("TIME (UTC+09:00),DO\n2024/4/14 8:57:00,1\n")
    assert read_times(sheet).seconds == [START.timestamp()]


@pytest.mark.parametrize(("name", "step_s"), [("t_d", 86400), ("Time (min)", 60), ("hours", 3600)])
def test_elapsed_time_takes_its_unit_from_the_name(read, name, step_s):
    assert read_times(read(f"{name},DO\n0,1\n1,2\n"))[:3] == ([0, step_s], [0, 1], False)


def test_nothing_is_left_out_or_reordered_in_silence(read):
    lines = CLEAN.splitlines(True)
    sheet = read("".join([lines[0], *lines[4:], *lines[:3], "2024-04-13 23:59:00,1.25"]), ["do"])
    assert series(sheet)[1] == DO
    assert all(word in " ".join(sheet.notes) for word in ("repeat(s)", "end early", "steps back"))


def test_the_first_row_of_a_list_of_text_is_kept(read):
    sheet = read("I/O list\nTag,Address,Units\nDO,,mg/L\npH,40001,-\n", ["tag"])
    assert sheet.texts(0) == ["DO", "pH"]
    sheet = read("Tag,Node,Checked\nDO,s=A,\npH,s=B,2024-01-01\nT,s=C,2024-01-02\n", ["tag"])
    assert sheet.texts(0) == ["DO", "pH", "T"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Time,DO\n", "no data"),
        (body(), "no row of column names"),
        (CLEAN.replace("DO", "O2"), "no column 'do'. Its columns are 'Time', 'O2', 'Temp'"),
        (CLEAN.replace("Temp", "Do"), "could be columns 2"),
        (CLEAN.replace("1.25", "1,25"), "row 4 has 4 cells under 3 names"),
        (CLEAN.replace("1.25", "low"), "row 4: 'low' under 'DO' is not a number"),
        (CLEAN.replace("1.25", '"1.25'), "row 4: a cell does not end"),
        (CLEAN.replace("2024-04-13 23:59:00", ""), "row 4: the time is empty"),
        (CLEAN.replace("2024-04-13 23:57:00", ""), "row 2: the time is empty"),
        (CLEAN.replace("04-13 23:59", "04-31 23:59"), "row 4: '2024-04-31 23:59:00' cannot be"),
        (CLEAN.replace("23:59", "25:59"), "row 4"),
        ("Date,Time,DO\n2024-04-13,06:00,1.5,0\n", "4 cells under 3 names"),
        ("Time,DO\n13/04/24,1\n", "the day or the year first"),
        ("Time,DO\n" + "2024-04-06 23:00,1\n2024-04-06 23:30,2\n" * 2, "comes twice"),
        pytest.param(CLEAN + "1" + " " * 100_000 + "x,1,1", "row 8", id="a page in a cell"),
        pytest.param("," * 3_000_000, "a line of over", id="an endless line"),
        ("Time;DO\n2024-04-13;1,250\n", "--decimal"),
        ("Time,DO\n23:59,1\n00:00,1\n00:01,1\n", "Add a column of dates"),
        ("Time,DO\n1,1\n2,1\n", "put the unit in the name"),
        ("PK\x03\x04 cut short", "cannot be read as a workbook"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError) as refusal:
        series(read(text))
    assert message in str(refusal.value)


def test_a_file_past_the_limit_is_refused_by_its_size(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over 250 MB"):
        read_table(tmp_path / "big.csv", Dialect(), ())


@settings(max_examples=200)
@given(
    form=st.sampled_from(sorted(FORMS)),
    at=st.integers(0, 400),
    cut=st.integers(0, 30),
    junk=st.text('09,;.\t\n\r"/:- \0ä日', max_size=8),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, form, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(FORMS[form][:at] + junk.encode() + FORMS[form][at + cut :])
    with contextlib.suppress(InputError):
        seconds, values = series(read_table(path, Dialect(), expect=["do"]))
        assert seconds == sorted(seconds)
        assert len(seconds) == len(values) > 0
