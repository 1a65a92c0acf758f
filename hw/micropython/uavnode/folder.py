"""The files on offer. Only a few are in memory at a time, so there may be any number, of any size.

The folder is all the state there is: a file that is still in it has not been delivered.
"""

import hashlib
import struct
import time

from . import disk
from .window import File, Window
from .wire import counted

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator
    from typing import Any

_MAX_OFFERED = 16
_SMALL_BYTES = 4096  # reading such a file is as quick as reading a note about it
_END_BYTES = 256
_SETTLE_S = 2  # FAT's times step by this much, so a later write is sure to change them
_RESULT_ENDINGS = ("result", "failed", "timed-out")


class Folder:
    """Call `work` until it returns False, and `rescan` when there may be new files."""

    def __init__(self, path: str, keep: bool) -> None:
        self.path = disk.prepare(path)
        self.window = Window()
        self.backlog_bytes = 0  # of the files that are not in the window
        self.unsettled = False  # the last scan met a file that had only just been written
        self.hurry = False  # the aircraft is taking data: hash nothing that is not needed yet
        self._keep = keep
        self._stamps: dict[str, bytes] = {}  # of the files in the window
        self._refused: set[int] = set()  # files that cannot be read or deleted, as they are now
        self._block = memoryview(bytearray(1024))
        self._open: tuple[File, Any] | None = None
        self._scan: Iterator[bool] | None = self._look()

    def rescan(self) -> None:
        self._scan = self._scan or self._look()

    def is_scanning(self) -> bool:
        return self._scan is not None

    def work(self) -> bool:
        """One short step of a scan. False if there is nothing to do now."""
        if self.backlog_bytes and len(self.window.files) <= _MAX_OFFERED // 2:
            self.rescan()
        if self._scan:
            for busy in self._scan:
                return busy
        self._scan = None
        return False

    def read(self, file: File, offset: int, into: memoryview) -> bool:
        """The file stays open, since seeking afresh in a large one is slow on a card."""
        try:
            if not self._open or self._open[0] is not file:
                self._close()
                self._open = (file, open(f"{self.path}/{file.name}", "rb"))  # noqa: SIM115
            self._open[1].seek(offset)
            return bool(self._open[1].readinto(into) == len(into))
        except OSError:
            return False

    def acknowledged(self, file: File) -> None:
        """Deletes it, unless it has changed since it was hashed: then it is a new file."""
        stamp = self._stamps[file.name]
        self.withdraw(file)
        try:
            if self._stamp(file.name) != stamp:
                self.rescan()
            elif self._keep:
                disk.make_folder(f"{self.path}/.sent")
                kept = f"{file.id[:4].hex()}-{file.name.rpartition('/')[2][-60:]}"
                disk.os.rename(f"{self.path}/{file.name}", f"{self.path}/.sent/{kept}")
            else:
                disk.os.remove(f"{self.path}/{file.name}")
        except OSError as error:
            self._refuse(file.name, error)

    def withdraw(self, file: File) -> None:
        """Forgets a file and its id. The next scan looks at it afresh, if it is still there."""
        self._close()
        self.window.remove(file)
        del self._stamps[file.name]
        if file.size > _SMALL_BYTES:
            try:
                disk.remove(f"{self.path}/.ids/{_note_name(file.name)}")
            except OSError:  # its stamp will not match another file's
                pass

    def keep_result(self, result_id: bytes, status: int, data: memoryview) -> bool:
        try:
            disk.write_whole(f"{self.path}/.results", f"{result_id.hex()}.{_RESULT_ENDINGS[status]}", data)
        except OSError:
            return False
        return True

    def _look(self) -> "Iterator[bool]":
        """Counts what waits, then fills the window, and hashes large files ahead of the pass."""
        self.unsettled = False
        total = 0
        for name in disk.walk(self.path):
            total += self._weight(name)
            yield True
        self.backlog_bytes = total
        left_bytes = 0
        for name in disk.walk(self.path) if total else ():
            while self.hurry and len(self._stamps) >= _MAX_OFFERED:
                yield False
            weight = self._weight(name)
            if weight > _SMALL_BYTES or (weight and len(self._stamps) < _MAX_OFFERED):
                taken = yield from self._take(name)
                self.backlog_bytes = max(self.backlog_bytes - taken, 0)
                weight = weight if taken == 0 and len(self._stamps) >= _MAX_OFFERED else 0
            left_bytes += weight
            yield True
        self.backlog_bytes = left_bytes
        if not (left_bytes or self._stamps or self.unsettled):
            self._drop_notes()

    def _weight(self, name: str) -> int:
        """What a file adds to the backlog: 0 if it is in the window, or cannot be offered now."""
        if name in self._stamps:
            return 0
        try:
            status = disk.os.stat(f"{self.path}/{name}")
        except OSError:
            return 0
        if 0 <= int(time.time()) - status[8] < _SETTLE_S:
            self.unsettled = True
            return 0
        if self._refused and _mark(name, status) in self._refused:
            return 0
        if len(name.encode()) > 255 or status[6] >> 32:
            self._refuse(name, "its name has over 255 bytes, or it has 4 GiB or more")
            return 0
        return max(int(status[6]), 1)

    def _take(self, name: str) -> "Generator[bool, None, int]":
        """Finds a file's id, and puts it into the window if there is room. Returns the bytes put there."""
        try:
            stamp = self._stamp(name)
            size = struct.unpack_from(">I", stamp)[0]
            file_id = stamp[4:] if size <= _SMALL_BYTES else self._noted_id(name, stamp)
            if not file_id:
                file_id = yield from self._hash(name)
                if self._stamp(name) != stamp:
                    self.unsettled = True
                    return 0
                self._note(name, stamp + file_id)
        except OSError as error:
            self._refuse(name, error)
            return 0
        if len(self._stamps) >= _MAX_OFFERED:
            return 0
        self._stamps[name] = stamp
        self.window.files.append(File(file_id, name, size))
        return max(int(size), 1)

    def _stamp(self, name: str) -> bytes:
        """The size, and a small file's id or a hash of a large one's times and both ends.

        Times alone will not do: a board's clock starts afresh at each power-on.
        """
        status = disk.os.stat(f"{self.path}/{name}")
        size = status[6]
        digest = hashlib.sha256(counted(name))
        with open(f"{self.path}/{name}", "rb") as file:
            if size <= _SMALL_BYTES:
                while count := file.readinto(self._block):
                    digest.update(self._block[:count])
            else:
                digest.update(str(status[8:10]).encode() + file.read(_END_BYTES))
                file.seek(size - _END_BYTES)
                digest.update(file.read(_END_BYTES))
        return struct.pack(">I", size) + digest.digest()[:16]

    def _hash(self, name: str) -> "Generator[bool, None, bytes]":
        digest = hashlib.sha256(counted(name))
        with open(f"{self.path}/{name}", "rb") as file:
            while count := file.readinto(self._block):
                digest.update(self._block[:count])
                yield True
        return digest.digest()[:16]

    def _noted_id(self, name: str, stamp: bytes) -> bytes:
        try:
            with open(f"{self.path}/.ids/{_note_name(name)}", "rb") as file:
                note = file.read(64)
        except OSError:
            return b""
        return note[21:] if len(note) == 37 and note[:21] == b"\1" + stamp else b""

    def _note(self, name: str, note: bytes) -> None:
        """Version 1 of a note is a byte 1, the stamp and the id."""
        try:
            disk.write_whole(f"{self.path}/.ids", _note_name(name), b"\1" + note)
        except OSError:  # a full disk must not keep the file from leaving it
            pass

    def _drop_notes(self) -> None:
        """Those of files that someone else has removed."""
        try:
            for name in disk.walk(f"{self.path}/.ids"):
                disk.os.remove(f"{self.path}/.ids/{name}")
        except OSError:
            pass

    def _refuse(self, name: str, reason: object) -> None:
        try:
            self._refused.add(_mark(name, disk.os.stat(f"{self.path}/{name}")))
        except OSError:  # it is gone
            return
        print(f"{name!r} stays here: {reason}")

    def _close(self) -> None:
        if self._open:
            self._open[1].close()
            self._open = None


def _note_name(name: str) -> str:
    return hashlib.sha256(name.encode()).digest()[:8].hex()


def _mark(name: str, status: tuple[int, ...]) -> int:
    """30 bits, which a set holds without allocating."""
    digest = hashlib.sha256(f"{name} {status[6]} {status[8]} {status[9]}".encode()).digest()
    return int.from_bytes(digest[:4], "big") >> 2
