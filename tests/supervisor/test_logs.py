import logging
import os
import re
import subprocess
import sys

from supervisor.service.logs import Repeats

PRELUDE = """
import logging
from supervisor.service import logs
logs.configure()
logs.configure()
log = logging.getLogger("plant")
"""


def logged(tmp_path, script, journal=None):
    """The lines on standard error. `journal` is None, or whether it is the journal's stream."""
    path = tmp_path / "log"
    with path.open("w") as stream:
        ours = os.fstat(stream.fileno())
        named = {"JOURNAL_STREAM": f"{ours.st_dev}:{ours.st_ino + (not journal)}"}
        environment = os.environ | ({} if journal is None else named)
        command = [sys.executable, "-c", PRELUDE + script]
        subprocess.run(command, stderr=stream, env=environment, check=True)
    return path.read_text().splitlines()


def record(message, level=logging.WARNING):
    return logging.makeLogRecord({"msg": message, "levelno": level})


def test_journald_gets_priorities_and_no_times(tmp_path):
    script = 'log.info("a"); log.warning("b"); log.error("c"); log.debug("d")'
    assert logged(tmp_path, script, journal=True) == ["<6>a", "<4>b", "<3>c"]


def test_an_inherited_journal_variable_does_not_count(tmp_path):
    (line,) = logged(tmp_path, 'log.info("a")', journal=False)
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d INFO +a", line)


def test_users_text_cannot_forge_a_line(tmp_path):
    script = r"""
log.info("user %s", "槽\n<2>fire\r\x1b[2J\u2028\udc80")
log.error("failed", exc_info=ValueError("x\n<2>fire"))
log.info("x" * 100_000)
"""
    first, *failure, long = logged(tmp_path, script, journal=True)
    assert first == r"<6>user 槽\n<2>fire\r\x1b[2J\u2028\udc80"
    assert failure == ["<3>failed", "<3>| ValueError: x", "<3>| <2>fire"]
    assert len(long) < 2100


def test_libraries_are_quiet(tmp_path):
    script = """
for name in ("asyncua.client", "pymodbus.logging", "uvicorn.error"):
    logging.getLogger(name).warning("noise")
"""
    assert logged(tmp_path, script) == []


def test_a_log_that_nobody_reads_blocks_nothing():
    script = PRELUDE + "for n in range(20_000): log.info('%d %s', n, 'x' * 100)\nprint('done')"
    command = [sys.executable, "-u", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"done\n"
        assert process.stderr.read().count(b"\n") < 20_000
    assert process.returncode == 0


def test_a_lasting_fault_is_shown_a_few_times_then_counted():
    now_s, shown = 0, {}
    repeats = Repeats(lambda: now_s)
    for now_s in range(700):
        if (note := repeats.admit(record(f"plc1 is lost after {now_s} tries"))) is not None:
            shown[now_s] = note
    assert list(shown) == [0, 1, 2, 3, 4, 604]
    assert "once in 10 min" in shown[4]
    assert "599 more" in shown[604]
    assert repeats.admit(record("plc2 is lost after 3 tries")) == ""

    now_s = 2000
    assert "95 more" in repeats.admit(record("plc1 is lost after 1 tries"))
    assert repeats.admit(record("plc1 is lost after 2 tries")) == ""


def test_decisions_that_differ_in_their_figures_are_all_shown():
    repeats = Repeats(lambda: 0)
    assert {repeats.admit(record(f"pattern {n}", logging.INFO)) for n in range(5000)} == {""}
    assert repeats._seen.cache_info().currsize == 1000
