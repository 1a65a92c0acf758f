"""The override file: what a killed service leaves for `release`, or for its own restart."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

from companion.control.messages import Memory
from companion.formats.schema import Section

_BYTES = 512  # one sector, rewritten in place: never torn, and it needs no room on a full disk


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


class MemoryFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved = read_memory(path)
        self.fault: str | None = None

    def save(self, memory: Memory) -> None:
        """Survives a kill as soon as it returns. The wait for the disk is left to a thread."""
        if memory == self._saved:
            return
        try:
            with open(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
                file.write(msgspec.json.encode(_Stored(1, memory)).ljust(_BYTES))
        except OSError as error:
            self.fault = f"{self._path}: {error.strerror}"
            return
        self._saved, self.fault = memory, None
        threading.Thread(target=self._sync, name="override").start()

    def _sync(self) -> None:
        with suppress(OSError), self._path.open("rb") as file:
            os.fsync(file.fileno())
