"""The override file: what a killed service leaves for `release`, or for its own restart."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec

from companion.control.messages import Memory
from companion.formats.schema import Section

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


def write_memory(path: Path, memory: Memory) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
        file.write(msgspec.json.encode(_Stored(1, memory)).ljust(_BYTES))


class MemoryFile:
    """Writes from a thread: on an SD card even one sector can wait for seconds behind other writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._wanted = self._written = read_memory(path)
        self._thread = ThreadPoolExecutor(1, "override")
        self.fault: str | None = None

    def save(self, memory: Memory) -> None:
        if memory != self._wanted:
            self._wanted = memory
            self._thread.submit(self._write)

    async def written(self) -> None:
        """Waits until the file would survive a kill, but never long enough to matter to the aircraft."""
        give_up_s = time.monotonic() + _PATIENCE_S
        while self._written != self._wanted and time.monotonic() < give_up_s:  # noqa: ASYNC110
            await asyncio.sleep(0.001)

    def close(self) -> None:
        self._thread.submit(self._write)
        self._thread.shutdown()

    def _write(self) -> None:
        memory = self._wanted
        if memory is None or memory == self._written:
            return
        try:
            write_memory(self._path, memory)
            self._written, self.fault = memory, None
            with self._path.open("rb") as file:
                os.fsync(file.fileno())
        except OSError as error:
            self.fault = f"{self._path}: {error.strerror}"
