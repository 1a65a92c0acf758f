"""Writes a flight's folder from a thread, so that a slow or full disk never delays control."""

import errno
import os
import shutil
import struct
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from companion.formats.record import RECORD_NAME, TLOG_NAME

_SYNC_EVERY_S = 1.0
_SPARED_BYTES = 16 * 2**20  # half of what the store leaves free
_MAX_WAITING = 50_000  # minutes of flight; past that the oldest is let go


def new_flight_folder(flights_dir: Path, utc_s: float) -> Path:
    """Numbered, because the date may be wrong."""
    numbers = [flight_number(folder) for folder in flight_folders(flights_dir)]
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(utc_s))
    return flights_dir / f"{max(numbers, default=0) + 1:04d}-{stamp}"


def flight_folders(flights_dir: Path) -> list[Path]:
    """Oldest first."""
    folders = [path for path in flights_dir.glob("*-*T*Z") if path.name.partition("-")[0].isdecimal()]
    return sorted((path for path in folders if path.is_dir() and not path.is_symlink()), key=flight_number)


def flight_number(folder: Path) -> int:
    return int(folder.name.partition("-")[0])


class Recorder:
    """Writes one flight's files from a thread, so that a slow card never delays a command."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.fault: str | None = None
        self._waiting = {name: deque[bytes](maxlen=_MAX_WAITING) for name in (RECORD_NAME, TLOG_NAME)}
        self._closing = threading.Event()
        with suppress(OSError):  # tried again at each write
            folder.mkdir(parents=True, exist_ok=True)
        self._thread = threading.Thread(target=self._run, name="recorder")
        self._thread.start()

    def add_line(self, line: bytes) -> None:
        self._waiting[RECORD_NAME].append(line)

    def add_frame(self, utc_s: float, frame: bytes) -> None:
        self._waiting[TLOG_NAME].append(struct.pack(">Q", round(utc_s * 1e6) % 2**64) + frame)

    def close(self) -> None:
        self._closing.set()

    def wait(self, limit_s: float) -> None:
        self._thread.join(limit_s)

    def _run(self) -> None:
        unwritten = dict.fromkeys(self._waiting, b"")
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_EVERY_S)
            try:
                for name, waiting in self._waiting.items():
                    unwritten[name] = unwritten[name] or b"".join(
                        waiting.popleft() for _ in range(len(waiting))
                    )
                    self._append(name, unwritten[name])
                    unwritten[name] = b""
                    if closing:
                        self._append(name, b"".join(waiting))
                self.fault = None
            except OSError as error:
                self.fault = f"{self.folder}: {error.strerror}"

    def _append(self, name: str, data: bytes) -> None:
        """All of it or none, so that a full disk leaves no torn entry."""
        self.folder.mkdir(parents=True, exist_ok=True)
        disk = shutil.disk_usage(self.folder)
        if disk.free - len(data) < min(_SPARED_BYTES, disk.total // 16):  # exporting and pruning need room
            raise OSError(errno.ENOSPC, "the disk is full; the flight is not being recorded")
        with (self.folder / name).open("ab", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise
