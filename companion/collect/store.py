"""Collected files and job results in SQLite. Whatever `apply` returns has been synced to disk."""

import os
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from companion.collect import ranges, wire
from companion.collect.batch import Batch, JobRecord, Outcome, Work
from companion.collect.disk import make_folder
from companion.collect.ranges import Ranges
from companion.collect.schema import LOG_BYTES, pragma, prepare, transaction
from companion.collect.wire import FileState
from companion.errors import InputError

_RESERVE_BYTES = 32 * 2**20
_MAX_RANGES = 1024
_MAX_HASHES = 256
_PIECE_BYTES = 2**16
_PRUNE_STEP = 64  # pieces or pages in a transaction, so that a running service never waits long
_FILE_COLUMNS = "number, node, file_id, size, name, state, ranges, received_utc, exported_to, pruned"


@dataclass(frozen=True, slots=True)
class StoredFile:
    """One version of one node's file, whole or not."""

    number: int
    node: str
    file_id: bytes
    size: int
    name: str | None  # None until its first chunk has come
    state: FileState
    ranges: Ranges
    received_utc: str  # of its first chunk, by the aircraft's wall clock
    exported_to: str | None
    pruned: bool

    @property
    def complete(self) -> bool:
        return self.state == FileState.COMPLETE


@dataclass(frozen=True, slots=True)
class StoredResult:
    """A job's result, and whether its node has said that it keeps it."""

    node: str
    result: wire.Result
    confirmed: bool


class Store:
    """Use it from one thread. Other processes may have the same file open."""

    def __init__(self, path: Path, create: bool = False) -> None:
        if path.is_dir() or not (create or path.exists()):
            raise InputError(f"{path}: no store there; give the file that the service collects into")
        if create:
            make_folder(path.parent)
        self.path = path
        self._hashes: dict[int, wire.FileHash] = {}  # of the part of each open file that has no gap
        self._db = sqlite3.connect(path, timeout=10, isolation_level=None)
        try:
            prepare(self._db, path, create)
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def apply(self, batch: Batch) -> dict[str, Outcome]:
        """All of the batch or, with sqlite3.Error or OSError, none of it."""
        if sizes := [len(chunk.data) for work in batch.values() for chunk in work.chunks]:
            self._check_room(sum(sizes))
        try:
            with transaction(self._db):
                return {node: self._apply(node, work) for node, work in batch.items()}
        except sqlite3.Error:
            self._hashes.clear()
            raise

    def files(self) -> list[StoredFile]:
        """In order of arrival, whole or not."""
        return self._select("1")

    def files_of_job(self, job_id: bytes) -> list[StoredFile]:
        return self._select("job = ?", job_id)

    def pieces(self, file: StoredFile, start: int = 0) -> Iterator[tuple[int, bytes]]:
        """Offsets and bytes, in order. No transaction stays open between them."""
        query = "SELECT start, data FROM pieces WHERE file = ? AND start >= ? ORDER BY start LIMIT 128"
        while rows := self._db.execute(query, (file.number, start)).fetchall():
            yield from rows
            start = rows[-1][0] + 1

    def content(self, file: StoredFile) -> bytes:
        return b"".join(data for _, data in self.pieces(file))

    def is_pruned(self, file: StoredFile) -> bool:
        return bool(self._select("number = ? AND pruned", file.number))

    def results(self) -> list[StoredResult]:
        query = "SELECT node, id, status, result, confirmed FROM jobs WHERE status NOT NULL ORDER BY number"
        return [
            StoredResult(node, wire.Result(job_id, wire.JobStatus(status), data), bool(confirmed))
            for node, job_id, status, data, confirmed in self._db.execute(query)
        ]

    def mark_exported(self, places: dict[int, str]) -> None:
        """Records where files, by number, were written; but not of those that a node may yet finish."""
        with transaction(self._db):
            self._db.executemany(
                "UPDATE files SET exported_to = ? WHERE number = ? AND state > 0",
                [(place, number) for number, place in places.items()],
            )

    def used_bytes(self) -> int:
        pages = pragma(self._db, "page_count") - pragma(self._db, "freelist_count")
        return pages * pragma(self._db, "page_size")

    def prune(self, budget_bytes: int) -> int:
        """Drops exported content, oldest first, until the store fits. Returns the bytes still in use.

        A pruned file stays listed, so that a node which offers it again is told that it has arrived.
        """
        needed = "awaits_job OR EXISTS (SELECT 1 FROM jobs WHERE id = job AND status IS NULL)"
        holding = "EXISTS (SELECT 1 FROM pieces WHERE file = files.number)"
        if self.used_bytes() <= budget_bytes:
            return self.used_bytes()
        files = self._select(f"exported_to NOT NULL AND NOT ({needed}) AND {holding}")[::-1]
        while files:
            self._drop_some(files, budget_bytes)
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")  # so that the log is reused, not grown
        for _ in range(0, pragma(self._db, "freelist_count"), _PRUNE_STEP):
            self._db.executescript(
                f"PRAGMA incremental_vacuum({_PRUNE_STEP}); PRAGMA wal_checkpoint(PASSIVE)"
            )
        return self.used_bytes()

    def _drop_some(self, files: list[StoredFile], budget_bytes: int) -> None:
        """One short transaction. It takes the files that it has emptied off the end of the list."""
        drop = "DELETE FROM pieces WHERE rowid IN (SELECT rowid FROM pieces WHERE file = ? LIMIT ?)"
        room = _PRUNE_STEP
        with transaction(self._db):
            while files and room:
                self._db.execute("UPDATE files SET pruned = 1 WHERE number = ?", (files[-1].number,))
                room -= self._db.execute(drop, (files[-1].number, room)).rowcount
                if room:
                    files.pop()
                    if self.used_bytes() <= budget_bytes:
                        files.clear()

    def _check_room(self, new_bytes: int) -> None:
        """Recording an export and pruning both need room, so the last of the disk is left to them."""

        def spare_bytes() -> int:
            disk = os.statvfs(self.path)
            reserve = min(_RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 8)
            return disk.f_bavail * disk.f_frsize - reserve - 3 * new_bytes  # in the log, then in the file

        if spare_bytes() < LOG_BYTES:
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if spare_bytes() < 0:
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            if spare_bytes() < 0:
                raise OSError("the disk is full; export and prune the store, or free some space")

    def _select(self, condition: str, *values: object) -> list[StoredFile]:
        rows = self._db.execute(f"SELECT {_FILE_COLUMNS} FROM files WHERE {condition} ORDER BY 1", values)
        return [
            StoredFile(number, node, file_id, size, name, FileState(state), _unpack(held), at, to, bool(gone))
            for number, node, file_id, size, name, state, held, at, to, gone in rows
        ]

    def _find(self, node: str, file_id: bytes) -> StoredFile | None:
        return next(iter(self._select("node = ? AND file_id = ? AND state < 2", node, file_id)), None)

    def _apply(self, node: str, work: Work) -> Outcome:
        outcome = Outcome()
        by_file: dict[bytes, list[wire.Chunk]] = {}
        for chunk in work.chunks:
            by_file.setdefault(chunk.file_id, []).append(chunk)
        for file_id in sorted(work.asked - by_file.keys()):
            file = self._find(node, file_id)
            state, held = (file.state, file.ranges) if file else (FileState.PARTIAL, ())
            outcome.entries.append(_entry(file_id, state, held))
        for chunks in by_file.values():
            outcome.entries.append(self._add(node, chunks, work.is_job, outcome))
        if work.result:
            self._db.execute(
                "UPDATE jobs SET status = ?, result = ? WHERE id = ? AND status IS NULL",
                (work.result.status, work.result.data, work.result.id),
            )
        if work.confirmed:
            self._db.execute("UPDATE jobs SET confirmed = 1 WHERE id = ?", (work.confirmed,))
        if work.find_job:
            outcome.job = self._open_job(node) or (self._new_job(node) if work.start_job else None)
        return outcome

    def _add(self, node: str, chunks: list[wire.Chunk], is_job: bool, outcome: Outcome) -> wire.Entry:
        file_id = chunks[0].file_id
        size = chunks[0].size
        while (file := self._find(node, file_id)) is None:
            self._db.execute("INSERT INTO files (node, file_id, size) VALUES (?,?,?)", (node, file_id, size))
        if file.complete:
            outcome.counts["duplicate_chunks"] += len(chunks)
            return _entry(file_id, file.state, ())
        held = file.ranges
        name = file.name
        fresh: list[tuple[int, bytes]] = []
        for chunk in chunks:
            start = chunk.offset
            end = start + len(chunk.data)
            grown = ranges.add(held, start, end)
            if chunk.size != file.size or len(grown) > _MAX_RANGES:
                outcome.counts["malformed"] += 1
                continue
            if chunk.data and grown == held:
                outcome.counts["duplicate_chunks"] += 1
            fresh += (
                (low, chunk.data[low - start : high - start]) for low, high in ranges.gaps(held, start, end)
            )
            held = grown
            name = name or chunk.name or None
        pieces = _joined(fresh)
        self._db.executemany("INSERT INTO pieces VALUES (?,?,?)", [(file.number, *piece) for piece in pieces])
        state = self._verify(file, name, held, pieces) if name else FileState.PARTIAL
        self._db.execute(
            "UPDATE files SET name = ?, state = ?, ranges = ?, awaits_job = ? WHERE number = ?",
            (name, state, _pack(held), is_job and state == FileState.COMPLETE, file.number),
        )
        new_bytes = ranges.total(held) - ranges.total(file.ranges)
        outcome.counts["bytes_stored"] += new_bytes
        if state == FileState.COMPLETE:
            outcome.counts["files_stored"] += 1
            outcome.credit += max(new_bytes, 1)  # an empty file counts as one
        elif state == FileState.DAMAGED:
            outcome.counts["files_damaged"] += 1
        else:
            outcome.credit += new_bytes
        return _entry(file_id, state, held)

    def _verify(self, file: StoredFile, name: str, held: Ranges, fresh: list[tuple[int, bytes]]) -> FileState:
        """Hashes as the file grows, so that its last chunk is acknowledged as quickly as any other."""
        digest = self._hashes.pop(file.number, None) or wire.FileHash(name)
        for start, data in fresh:  # in order, they need not be read back
            if start == digest.size:
                digest.update(data)
        if held and digest.size < held[0][1]:
            for start, data in self.pieces(file, digest.size):
                if start != digest.size:
                    break
                digest.update(data)
        if ranges.total(held) == file.size:
            return FileState.COMPLETE if digest.file_id == file.file_id else FileState.DAMAGED
        self._hashes[file.number] = digest
        if len(self._hashes) > _MAX_HASHES:
            del self._hashes[next(iter(self._hashes))]
        return FileState.PARTIAL

    def _open_job(self, node: str) -> JobRecord | None:
        query = "SELECT id, status, result FROM jobs WHERE node = ? AND NOT confirmed ORDER BY number LIMIT 1"
        for job_id, status, data in self._db.execute(query, (node,)).fetchall():
            result = None if status is None else wire.Result(job_id, wire.JobStatus(status), data)
            return JobRecord(job_id, result)
        return None

    def _new_job(self, node: str) -> JobRecord | None:
        job_id = os.urandom(8)  # not the row's number: a node must tell it from another store's jobs
        claim = "UPDATE files SET job = ?, awaits_job = 0 WHERE node = ? AND awaits_job"
        if not self._db.execute(claim, (job_id, node)).rowcount:
            return None
        self._db.execute("INSERT INTO jobs (id, node) VALUES (?,?)", (job_id, node))
        return JobRecord(job_id, None)


def prune(path: Path, budget_bytes: int) -> int:
    """`Store.prune` on a connection of its own. It blocks, and may run beside the collector."""
    with Store(path) as store:
        return store.prune(budget_bytes)


def checkpoint(path: Path) -> None:
    """Copies the log into the file, on a connection of its own, so that no commit has to wait for that."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True)) as db:
        db.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _joined(pieces: list[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
    """Neighbours become one row, which saves most of SQLite's work on a fast link."""
    runs: list[tuple[int, list[bytes]]] = []
    end = -1
    for start, data in pieces:
        if start != end or end + len(data) - runs[-1][0] > _PIECE_BYTES:
            runs.append((start, []))
        runs[-1][1].append(data)
        end = start + len(data)
    return [(start, b"".join(parts)) for start, parts in runs]


def _entry(file_id: bytes, state: FileState, held: Ranges) -> wire.Entry:
    return wire.Entry(file_id, state, held if state == FileState.PARTIAL else ())


def _pack(held: Ranges) -> bytes:
    return b"".join(struct.pack(">II", *span) for span in held)


def _unpack(packed: bytes) -> Ranges:
    return tuple(struct.iter_unpack(">II", packed))
