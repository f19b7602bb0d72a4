import asyncio
from pathlib import Path

from drivers.opcua.variables import KnownNames
from tests.supervisor.store.bench import T0, event, messages_of, store_in, values_of


def test_a_backup_beside_the_service_can_stand_in_for_the_data_folder(cli, config, bench):
    bench.journal.commit({"Mode": "2"}, [event(T0, "To Auto")]).result()
    bench.record(T0, DO=1.5)
    bench.log()
    for name in ("users.toml", "pki/own/key.pem", "cache/nodes"):
        (bench.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (bench.folder / name).touch(0o600)
    names = KnownNames(bench.folder, "plc")
    names.learn("DO", "i=1", (("urn:plc", "DO"),))
    names.synchronise()
    cli("backup", config)
    status, out, _ = cli("backup", config)
    copy = Path(out.strip())
    assert (status, copy.parent) == (0, bench.folder / "backups")
    assert {str(path.relative_to(copy)) for path in copy.rglob("*") if path.is_file()} == {
        "state.db",
        "history.db",
        "users.toml",
        "nodes-plc.json",
        "pki/own/key.pem",
        "configuration/plant.toml",
    }
    assert copy.stat().st_mode & 0o077 == (copy / "users.toml").stat().st_mode & 0o077 == 0

    async def restored():
        async with store_in(copy) as store:
            return store.saved, await messages_of(store), await values_of(store)

    assert asyncio.run(restored()) == ({"Mode": "2"}, ["To Auto"], [1.5])


def test_a_backup_inside_the_data_folder_does_not_copy_itself(cli, config, bench):
    for _ in range(2):
        out = cli("backup", config, "--no-history", "--to", bench.folder / "mine").out
    assert {path.name for path in Path(out.strip()).iterdir()} == {"state.db", "configuration"}


def test_a_plant_that_has_never_run_can_be_backed_up(cli, config, tmp_path):
    assert cli("backup", config, "--to", tmp_path / "stick").status == 0
    assert list(tmp_path.glob("stick/*/configuration/plant.toml"))


def test_a_damaged_database_makes_no_backup(cli, config, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/state.db").write_text("rubbish" * 100)
    status, _, err = cli("backup", config)
    assert status == 1 and "state.db is damaged" in err
    assert list((tmp_path / "data/backups").iterdir()) == []
