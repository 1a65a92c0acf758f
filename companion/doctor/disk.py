"""Checks the state folder and the store in it. It creates nothing."""

import shutil
import sqlite3

from companion.collect import ranges
from companion.collect.store import Store
from companion.doctor.account import Account
from companion.doctor.finding import Check, Finding, shell
from companion.errors import InputError
from companion.service.config import LOCK_NAME, Config

_DISK = Check("disk")
_STORE = Check("store")
_FULL_MB = 64
_LOW_MB = 500


def check_disk(config: Config, account: Account) -> Finding:
    state_dir = config.state_dir
    folder = next(path for path in (state_dir, *state_dir.parents) if path.exists())
    if not folder.is_dir():
        return _DISK.fail(f"{folder} is not a folder", "set state_dir to one")
    for path in (folder, *(state_dir.iterdir() if folder == state_dir else ())):
        if path.name not in ("lost+found", LOCK_NAME) and not account.may("rw", path):
            mend = f"run: sudo install -d -o {account.name} {shell(state_dir)}"
            mend = f"run: sudo chown -R {account.name}: {shell(state_dir)}" if folder == state_dir else mend
            cure = f"{mend}; and check that the disk is not read-only"
            return _DISK.fail(f"the user {account.name} may not write to {path}", cure)
    free_mb = shutil.disk_usage(folder).free / 1e6
    detail = f"{free_mb:.0f} MB free in {state_dir}"
    if free_mb >= _LOW_MB:
        return _DISK.ok(detail)
    cure = f"free some space; {_export(config)}"
    return _DISK.fail(detail, cure) if free_mb < _FULL_MB else _DISK.warn(detail, cure)


def check_store(config: Config) -> Finding:
    if not config.store_path.exists():
        return _STORE.ok("nothing collected yet")
    keep = "move it aside with the service stopped, and keep it: a new one is then made"
    try:
        with Store(config.store_path) as store:
            files = store.files()
    except InputError as error:
        return _STORE.fail_with(error, keep)
    except sqlite3.Error as error:
        return _STORE.fail(
            f"{config.store_path}: {error}", f"if the disk and its permissions are sound, {keep}"
        )
    waiting = [file for file in files if not file.exported_to]
    waiting_mb = sum(ranges.total(file.ranges) for file in waiting) / 1e6
    detail = f"{len(files)} files; {len(waiting)} not yet exported, with {waiting_mb:.1f} MB"
    if waiting_mb > config.file.storage.data_mb:
        return _STORE.warn(f"{detail}, which is over data_mb but never removed", _export(config))
    return _STORE.ok(detail)


def _export(config: Config) -> str:
    return f"run: companion export --config {shell(config.path)} --out DIR --prune"
