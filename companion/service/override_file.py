"""The override file: what a killed service leaves for `release`, or for its own restart."""

import os
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import msgspec

from companion.control.messages import Memory
from companion.formats.schema import Section
from hw.autopilot.lease import Lease

_BYTES = 512  # one sector, rewritten in place: never torn, and it needs no room on a full disk
_PATIENCE_S = 0.03


class _Stored(Section, frozen=True):
    version: int
    memory: Memory


def read_memory(path: Path) -> Memory | None:
    """None when nothing can be known."""
    try:
        with path.open("rb") as file:
            stored = msgspec.json.decode(file.read(_BYTES), type=_Stored)
    except (OSError, msgspec.DecodeError):
        return None
    return stored.memory if stored.version == 1 else None


def lease_for(memory: Memory) -> Lease:
    """The same debt, as the watchdog on the autopilot is told of it."""
    return Lease(memory.setpoint_mps is not None, memory.paused, memory.own_speed_mps)


def write_memory(path: Path, memory: Memory) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
        file.write(msgspec.json.encode(_Stored(1, memory)).ljust(_BYTES))


class MemoryFile:
    """Writes from a thread: on an SD card even one sector can wait for seconds behind other writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._wanted = self._written = read_memory(path)
        self._thread = ThreadPoolExecutor(1, "override")
        self._syncer = ThreadPoolExecutor(1, "override sync")  # or a slow sync would hold up the next write
        self._writing: Future[None] | None = None
        self._sync: Future[None] | None = None
        self.fault: str | None = None

    @property
    def in_force(self) -> bool:
        return self._wanted is not None and self._wanted.in_force

    def save(self, memory: Memory) -> None:
        if memory != self._wanted:
            self._wanted = memory
            self._writing = self._thread.submit(self._write)

    def wait_until_written(self) -> None:
        """Blocks until the file would survive a kill, but never long enough to matter to the aircraft."""
        if self._writing:
            wait([self._writing], _PATIENCE_S)
            self._writing = None

    def close(self) -> None:
        self._thread.submit(self._write)
        self._thread.shutdown()
        self._syncer.shutdown()

    def _write(self) -> None:
        memory = self._wanted
        if memory is None or memory == self._written:
            return
        try:
            write_memory(self._path, memory)
        except OSError as error:
            self.fault = f"{self._path}: {error.strerror}"
            return
        self._written = memory
        self.fault = None
        if self._sync is None or self._sync.running() or self._sync.done():
            self._sync = self._syncer.submit(self._flush)

    def _flush(self) -> None:
        """Only a power cut needs this; a kill leaves the written bytes with the kernel."""
        with suppress(OSError), self._path.open("rb") as file:
            os.fsync(file.fileno())
