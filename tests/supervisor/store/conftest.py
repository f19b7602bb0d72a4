import pytest

from supervisor.store import files
from supervisor.store.history import recorder
from supervisor.store.state import journal
from tests.supervisor.store.bench import Bench


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(recorder, "LOG_EVERY_S", 0.05)
    monkeypatch.setattr(journal, "RETRY_S", 0.05)
    monkeypatch.setattr(files, "RESERVE_BYTES", 100_000)


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench
