import json
import socket
import tomllib
from contextlib import redirect_stdout

import jsonschema
import pytest

from supervisor.cli import appending
from supervisor.config.load import load_config
from supervisor.shipped import SHIPPED

GOOD = """
[plant]
name = "Kläranlage"

[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = 5020
heartbeat = "Beat"

[tags]
Beat = { device = "plc", register = 40001 }
"SBR1.DO" = { device = "plc", register = 30001, type = "float32", units = "mg/l" }
"SBR1.Phase" = { device = "plc", register = 30003 }
"SBR1.Number" = { device = "plc", register = 40002 }

[units.SBR1]
kind = "sbr"
mode = "Auto"
react_min = 450
roles = { DO = "SBR1.DO", Phase = "SBR1.Phase", PatternNumber = "SBR1.Number" }

[units.SBR1.aeration]
patterns = [
  { on_min = 21, off_min = 21.9, repeats = 11 },
  { on_min = 20, off_min = 23, repeats = 11 },
]
"""

MISTAKES = [
    ("port =", "prot =", 'devices.plc.prot: unknown key; did you mean "port"?'),
    ("react_min", "react_mins", 'units.SBR1.react_mins: unknown key; did you mean "react_min"?'),
    ("[plant]", "[plnat]", 'plnat: unknown key; did you mean "plant"?'),
    ('"SBR1.DO" =', "SBR1.DO =", "a tag name with a dot needs quotes"),
    ('host = "127.0.0.1"\n', "", "devices.plc.host: this key is required"),
    ('"sbr"', '"sbrr"', "units.SBR1: 'kind' is 'sbrr'; use one of 'sbr'"),
    ('"Auto"', '"auto"', "units.SBR1.mode: should be 'Advisory', 'Manual' or 'Auto', not 'auto'"),
    ("5020", "70000", "devices.plc.port: should be less than or equal to 65535, not 70000"),
    ("450", "nan", "units.SBR1.react_min: should be a finite number"),
    ("21.9", "21,9", "use a decimal point"),
    ('"sbr"', "sbr", "put text in quotes"),
    ('"sbr"', "“sbr”", "use straight quotes"),
    ('DO = "SBR1.DO"', 'DO = "SBR1.D0"', 'not under [tags]; did you mean "SBR1.DO"?'),
    ('DO = "SBR1.DO", ', "", "units.SBR1.roles: the role DO is bound to no tag"),
    (', PatternNumber = "SBR1.Number"', "", "the role PatternNumber is bound to no tag"),
    ("Phase = ", "phase = ", 'no such role; did you mean "Phase"?'),
    ("mg/l", "%", 'needs mg/L, but "SBR1.DO" is in %'),
    ('= "SBR1.Number" }', '= "Beat" }', 'both write "Beat"'),
    ("40002", "40001", "overlap"),
    ("40002", "30009", "read-only"),
    ("40002", "40002, scale = 10", "change its `type` or `scale`"),
    ("on_min = 21,", "on_min = 31,", "react"),
    ("on_min = 20,", 'on_min = "x",', "units.SBR1.aeration.patterns[2].on_min: should be"),
    ("SBR1.Number", "SBR1.Pattern", 'the name "SBR1.Pattern" is taken'),
    ("units.SBR1", "units.Plant", "this name is reserved"),
    ("SBR1.Phase", "SBR1/Phase", "no / or #"),
    ("[plant]", '[plant]\ntimezone = "Tokyo"', '"Tokyo" is no time zone'),
    ('Phase = "SBR1.Phase"', 'Phase = "SBR1.Number"', "Phase and PatternNumber are both bound"),
    ('units = "mg/l"', "checks = { min = 25 }", "min is 25 and max is 20"),
    ('units = "mg/l"', "check = { min = 0 }", 'unknown key; did you mean "checks"?'),
    ("port = 5020", "port = ５０２０", "full-width"),
    ("[plant]", "```toml\n[plant]", "delete this line"),
    ("[tags]", "[opcua]\n[web]\nport = 4840\n[tags]", "both use 4840"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.toml"


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(("right", "wrong", "message"), MISTAKES)
def test_a_mistake_is_one_message_before_anything_connects(
    cli, path, monkeypatch, command, right, wrong, message
):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it connected"))
    path.write_text(GOOD.replace(right, wrong), encoding="utf-8")
    status, out, err = cli(command, path)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"nitropilot: {path}: ")
    assert message in err
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_however_notepad_saved_it(path, encoding, newline):
    path.write_text(GOOD, encoding="utf-8")
    clean = load_config(path)
    path.write_text(GOOD, encoding=encoding, newline=newline)
    assert load_config(path) == clean


@pytest.mark.parametrize("blank", ["\u00a0", "\u3000", "\u200b", "\ufeff"])
def test_an_odd_blank_is_a_space_but_not_within_a_text(path, blank):
    name = f"No. #1{blank}'A'"
    odd = GOOD.replace(" = ", f"{blank}= ").replace("\n[", f"{blank}# it's\n{blank}[")
    for quotes in ('"', '"""'):
        path.write_text(odd.replace('"Kläranlage"', quotes + name + quotes), encoding="utf-8")
        config = load_config(path)
        assert (config.plant.name, config.devices["plc"].port) == (name, 5020)


@pytest.mark.parametrize(("words", "encoding"), [("Очистные", "cp1251"), ("污水处理厂", "gbk")])
def test_an_unknown_code_page_matters_only_outside_comments(cli, path, words, encoding):
    path.write_text(GOOD.replace('"Kläranlage"', f'"Works"  # {words}'), encoding=encoding)
    assert load_config(path).plant.name == "Works"
    path.write_text(GOOD.replace("Kläranlage", f"#1 {words}"), encoding=encoding)
    assert "save it as UTF-8" in cli("check", path).err


def test_a_guessed_code_page_is_named(path, caplog):
    path.write_text(GOOD, encoding="cp1252")
    assert load_config(path).plant.name == "Kläranlage"
    assert "read as cp1252" in caplog.text


def test_relative_paths_start_at_the_files_folder(path):
    path.write_text(GOOD, encoding="utf-8")
    assert load_config(path).plant.data_dir == path.parent / "data"


def test_a_password_in_the_file_is_not_echoed(cli, path):
    path.write_text(GOOD.replace("port = 5020", 'password = "hunter2"'), encoding="utf-8")
    status, _, err = cli("check", path)
    assert status == 2
    assert "hunter2" not in err


@pytest.mark.parametrize(("size", "message"), [(None, "cannot be read"), (2**25, "limit of 16 MB")])
def test_a_missing_or_huge_file(cli, path, size, message):
    if size:
        with path.open("wb") as file:
            file.truncate(size)
    status, _, err = cli("check", path)
    assert status == 2
    assert message in err


@pytest.mark.parametrize(("scale", "status"), [(1, 2), (0.1, 0)])
def test_a_pattern_must_reach_the_plc_unrounded(cli, path, scale, status):
    roles = 'OnMinutes = "On", OffMinutes = "Off", Repeats = "N", Commit = "SBR1.Number"'
    tags = f"""[tags]
        On = {{ device = "plc", register = 40003 }}
        Off = {{ device = "plc", register = 40004, scale = {scale} }}
        N = {{ device = "plc", register = 40005 }}"""
    text = GOOD.replace('PatternNumber = "SBR1.Number"', roles).replace("[tags]", tags)
    path.write_text(text, encoding="utf-8")
    finished = cli("check", path)
    assert (finished.status, "is 21.9 for Pattern 1" in finished.err) == (status, bool(status))


@pytest.mark.parametrize(("scale", "status"), [(1, 2), (0.01, 0)])
def test_a_register_too_coarse_for_its_setpoint(cli, path, scale, status):
    demo = (SHIPPED / "plants" / "demo.toml").read_text(encoding="utf-8")
    as_float = 'table = "holding", address = 1004, type = "float32"'
    text = demo.replace(as_float, f'table = "holding", address = 1004, scale = {scale}')
    path.write_text(text, encoding="utf-8")
    finished = cli("check", path)
    assert (finished.status, "in steps of 1;" in finished.err) == (status, bool(status))


def test_fast_time_is_refused_for_a_plc_that_is_no_simulator(cli, path):
    network = 'protocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = 5020'
    serial = 'protocol = "modbus-rtu"\nserial_port = "no-such-port"'
    path.write_text(GOOD.replace(network, serial), encoding="utf-8")
    status, _, err = cli("run", path, "--speed", "60")
    assert status == 2
    assert "--speed is for a simulator" in err


def test_check_warns_of_a_plc_without_a_heartbeat(cli, path):
    path.write_text(GOOD.replace('heartbeat = "Beat"', ""), encoding="utf-8")
    status, out, _ = cli("check", path)
    assert status == 0
    assert "SBR1: starts in Auto; outputs: SBR1.Number" in out
    assert "no `heartbeat`" in out


@pytest.mark.parametrize(
    "shipped", sorted((SHIPPED / "plants").glob("*.toml")), ids=lambda p: p.name
)
def test_shipped_plants_pass_check_and_the_schema_and_stay_on_loopback(cli, shipped):
    assert cli("check", shipped).status == 0
    schema = json.loads(cli("schema").out)
    data = tomllib.loads(shipped.read_text(encoding="utf-8"))
    jsonschema.validate(data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"plnat": {}}, schema)
    config = load_config(shipped)
    assert all("127.0.0.1" in device.link for device in config.devices.values())
    assert all(server.host == "127.0.0.1" for server in (config.opcua, config.web) if server)


@pytest.mark.parametrize("name", ["第1曝気槽", "水温", "Kläranlage", "m³/h"])
@pytest.mark.parametrize("comment", ["°C Größe".encode("cp1252"), "曝気槽の設定".encode("cp932")])
def test_a_comment_in_another_code_page_leaves_the_values_of_a_utf8_file_alone(path, name, comment):
    path.write_bytes(f'[plant]\nname = "{name}"\n# '.encode() + comment + b"\n")
    assert load_config(path).plant.name == name


@pytest.mark.parametrize("encoding", ["cp1251", "cp932"])
@pytest.mark.parametrize("name", ["Works", "Kläranlage"])
def test_what_is_appended_to_a_file_with_such_a_comment_reads_back(
    path, monkeypatch, name, encoding
):
    path.write_bytes(f'[plant]\nname = "{name}"\n'.encode() + "# настройка\n".encode(encoding))
    monkeypatch.setattr(appending, "appended_file", lambda: path)
    with path.open("a") as file, redirect_stdout(file):
        appending.print_toml('[tags."水温"]\nmanual = true\n')
    config = load_config(path)
    assert (config.plant.name, list(config.tags)) == (name, ["水温"])
