import pytest

from supervisor.store import files
from tests.supervisor.store.bench import Bench


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[plant]\nname = "Riverside"\ntimezone = "Europe/Berlin"\n')
    return path


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Open for writing all through the test, as a running service's files are."""
    monkeypatch.setattr(files, "RESERVE_BYTES", 0)
    with Bench(tmp_path / "data") as bench:
        yield bench
