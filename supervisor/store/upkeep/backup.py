"""Backups: a folder that can stand in for the data folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from drivers.atomic_files import make_folder, sync
from supervisor.store import files
from supervisor.store.database import HISTORY, STATE, Database

_CONFIGURATION = "configuration"
_LEFT_OUT = (_CONFIGURATION, files.BACKUPS, files.CACHE, files.DAMAGED, files.RESERVE, files.LOCK)
# If restored, these would send old messages again, and mark days as merged that are not.
_OF_THE_MOMENT = (files.CALLOUT, files.MERGED)


def back_up(
    data_dir: Path, target: Path, *, history: bool, configuration: Sequence[Path] = ()
) -> None:
    """Works beside the service and on any format. The target appears only once it is whole."""
    draft = target.with_name(f".{target.name}.partial")
    shutil.rmtree(draft, ignore_errors=True)
    if target.parent == data_dir / files.BACKUPS and data_dir.exists():
        make_folder(target.parent)  # if root owned it, the service could not write there
    draft.mkdir(parents=True, mode=0o700)  # it holds password hashes and private keys
    try:
        for kind in (STATE, HISTORY) if history else (STATE,):
            database = Database(data_dir, kind)
            if database.path.exists():
                database.copy_to(draft)
        _copy_other_files(data_dir, draft)
        for path in configuration:
            (draft / _CONFIGURATION).mkdir(exist_ok=True)
            shutil.copy2(path, draft / _CONFIGURATION)
        for path in (*draft.rglob("*"), draft):
            sync(path)
        draft.rename(target)
        sync(target.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _copy_other_files(data_dir: Path, draft: Path) -> None:
    backups = (draft.resolve(), draft.parent.resolve())

    def left_out(folder: str, names: list[str]) -> list[str]:
        return [
            name
            for name in names
            if name.endswith(".partial")
            or name in _OF_THE_MOMENT
            or Path(folder, name).resolve() in backups
            or not (Path(folder, name).is_file() or Path(folder, name).is_dir())
        ]

    for path in data_dir.iterdir() if data_dir.exists() else ():
        # Merely opening a database as a plain file would drop this process's SQLite locks.
        is_database = path.name.startswith((f"{STATE}.db", f"{HISTORY}.db"))
        if not (is_database or path.name in _LEFT_OUT or left_out(str(data_dir), [path.name])):
            if path.is_dir():
                shutil.copytree(path, draft / path.name, ignore=left_out)
            else:
                shutil.copy2(path, draft / path.name)
