import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from supervisor.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `nitropilot` in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("NITROPILOT_FIELD_DATA")
    if not folder:
        pytest.skip("set NITROPILOT_FIELD_DATA to the folder that holds bsm1/ and mines-sbr/")
    return Path(folder)
