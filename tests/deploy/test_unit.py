import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import need

DEPLOY = Path(__file__).parents[2] / "deploy"


def verify(folder, text):
    tool = need(shutil.which("systemd-analyze"), "systemd-analyze")
    unit = folder / "nitropilot.service"
    # It insists that the program exists.
    unit.write_text(text.replace("/opt/nitropilot/current/bin/nitropilot", sys.executable))
    return subprocess.run(
        [tool, "verify", "--recursive-errors=no", unit], capture_output=True, text=True
    )


def test_the_unit_passes_a_check_that_a_misspelt_key_fails(tmp_path):
    text = (DEPLOY / "nitropilot.service").read_text()
    sound = verify(tmp_path, text)
    assert sound.returncode == 0, sound.stderr
    assert verify(tmp_path, text.replace("WatchdogSec=", "WatchDogSec=")).returncode != 0


def test_the_scripts_pass_shellcheck():
    tool = need(shutil.which("shellcheck"), "shellcheck")
    scripts = [*DEPLOY.glob("*.sh"), DEPLOY / "nitropilot"]
    done = subprocess.run([tool, *scripts], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
