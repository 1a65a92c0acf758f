"""The store's tables, and how its SQLite file is opened."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from companion.errors import InputError

SCHEMA_VERSION = 1
LOG_BYTES = 32 * 2**20  # a commit itself checkpoints only at three quarters of this
_APPLICATION_ID = 0x55415643  # "UAVC"
_SCHEMA = (
    """CREATE TABLE files (
        number INTEGER PRIMARY KEY, node TEXT NOT NULL, file_id BLOB NOT NULL, size INTEGER NOT NULL,
        name TEXT, state INTEGER NOT NULL DEFAULT 0, ranges BLOB NOT NULL DEFAULT x'',
        received_utc TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')),
        awaits_job INTEGER NOT NULL DEFAULT 0, job BLOB,
        exported_to TEXT, pruned INTEGER NOT NULL DEFAULT 0)""",
    "CREATE UNIQUE INDEX files_by_id ON files (node, file_id) WHERE state < 2",
    "CREATE INDEX files_awaiting_job ON files (node) WHERE awaits_job",
    "CREATE INDEX files_by_job ON files (job) WHERE job IS NOT NULL",
    """CREATE TABLE pieces (
        file INTEGER NOT NULL REFERENCES files, start INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (file, start))""",
    """CREATE TABLE jobs (
        number INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, node TEXT NOT NULL,
        status INTEGER, result BLOB, confirmed INTEGER NOT NULL DEFAULT 0)""",
    "CREATE INDEX jobs_open ON jobs (node) WHERE NOT confirmed",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)


def prepare(db: sqlite3.Connection, path: Path, create: bool) -> None:
    """Checks that it is a store, or makes it one. Raises InputError for any other file."""
    foreign = InputError(f"{path}: not a uav-companion store; give another path")
    try:
        owner, version, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        raise foreign if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB else error from None
    if owner != _APPLICATION_ID and (tables or not create):
        raise foreign
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{path}: store version {version} is newer than version {SCHEMA_VERSION}, "
            "which this program reads; upgrade uav-companion"
        )
    db.execute("PRAGMA synchronous = FULL")
    db.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
    db.execute("PRAGMA secure_delete = OFF")  # or pruning would need as much room as it frees
    if not tables:
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        with transaction(db):
            if not pragma(db, "user_version"):  # another process may have come first
                for statement in _SCHEMA:
                    db.execute(statement)
    elif create:
        # A killed service may have left a commit unsynced. This write syncs it before we vouch for it.
        db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
    db.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES * 3 // 4 // pragma(db, 'page_size')}")


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])
