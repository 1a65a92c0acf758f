"""A node's files on disk: what to offer, what was acknowledged, and the results that came back."""

import logging
import os
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from companion.collect import wire
from companion.collect.disk import is_open_for_writing, make_folder
from companion.collect.window import Offer
from companion.errors import InputError
from companion.formats.files import write_whole

_LEDGER_NAME = ".acknowledged"
_LEDGER_TITLE = "uav-companion acknowledged files, version "
_LEDGER_VERSION = "1"
_ASIDE_CHARS = 60  # of a name, so that it fits with a prefix in any script
_LEDGER_SLACK = 4096  # ids of files that are gone, before it is written afresh

_log = logging.getLogger(__name__)
_Stamp = tuple[int, int, int, int]  # size, inode, and the two times of change


@dataclass(frozen=True, slots=True)
class Sighting:
    """A file as one scan found it: with an offer, a problem, or neither while it is being written."""

    stamp: _Stamp
    offer: Offer | None = None
    problem: str | None = None


def _stamp(status: os.stat_result) -> _Stamp:
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


class Folder:
    """Offers every regular file under `path`, except where a name starts with a dot."""

    def __init__(self, path: Path, results: Path | None = None) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: not a folder; give the folder that holds the files to offer")
        self.path = path.resolve()
        self.results_path = results.resolve() if results else self.path / ".results"
        if self.results_path == self.path:
            raise InputError(f"{results}: results kept there would be offered again; give another folder")
        self.files_acknowledged = self.bytes_acknowledged = self.results_kept = 0
        self.stale = True  # a scan is due: none has ended yet, or a file has changed
        self._undeletable: set[str] = set()
        self._sightings: dict[str, Sighting] | None = None
        self._acknowledged = self._read_ledger()

    @property
    def problems(self) -> dict[str, str]:
        """The files that cannot be offered, with the reason."""
        return {name: seen.problem for name, seen in (self._sightings or {}).items() if seen.problem}

    @property
    def scanned(self) -> bool:
        return self._sightings is not None

    def scan(self) -> list[Offer]:
        return self.adopt(self.look())

    def look(self) -> dict[str, Sighting]:
        """The slow half of a scan. It changes nothing, so it may run in a thread."""
        first = self._sightings is None
        before = dict(self._sightings or {})
        found: dict[str, Sighting] = {}

        def unlisted(error: OSError) -> None:
            found[os.path.relpath(error.filename, self.path) + "/"] = Sighting(
                (0, 0, 0, 0), None, error.strerror
            )

        for name, stamp in self._walk(unlisted):
            old = before.get(name)
            if first or (old and old.stamp == stamp):
                found[name] = old if old and old.offer else self._hash(name, stamp)
            elif old and old.offer and self._still_growing(old, stamp):
                found[name] = old
            else:
                found[name] = Sighting(stamp)  # offered once it has held still between two scans
        return found

    def adopt(self, sightings: Mapping[str, Sighting]) -> list[Offer]:
        """The files still to send, oldest first."""
        known = self.problems
        self._sightings = dict(sightings)
        self.stale = any(not seen.offer and not seen.problem for seen in sightings.values())
        for name, problem in self.problems.items() - known.items():
            _log.warning("%r is not offered: %s", name, problem)
        by_age = sorted(sightings, key=lambda name: (sightings[name].stamp[2], name))
        offers = [offer for name in by_age if (offer := sightings[name].offer)]
        if len(self._acknowledged) > len(offers) + _LEDGER_SLACK:
            self._trim_ledger({offer.file_id for offer in offers})
        return [offer for offer in offers if offer.file_id not in self._acknowledged]

    def read(self, offer: Offer, offset: int, length: int) -> bytes | None:
        try:
            descriptor = os.open(f"{self.path}/{offer.name}", os.O_RDONLY)  # pathlib takes five times as long
            try:
                data = os.pread(descriptor, length, offset)
            finally:
                os.close(descriptor)
        except OSError:
            return None
        return data if len(data) == length else None

    def withdraw(self, offer: Offer) -> None:
        if self._sightings:
            self._sightings.pop(offer.name, None)
        self.stale = True

    def acknowledged(self, offer: Offer) -> None:
        self.files_acknowledged += 1
        self.bytes_acknowledged += offer.size
        self._acknowledged.add(offer.file_id)
        try:
            # No fsync: if a line is lost, the aircraft is asked again and says that it has the file.
            with (self.path / _LEDGER_NAME).open("a", encoding="ascii") as ledger:
                title = "" if ledger.tell() else _LEDGER_TITLE + _LEDGER_VERSION
                ledger.write(f"{title}\n{offer.file_id.hex()}")
        except OSError as error:
            _log.warning("%s: %s; files will be offered again after a restart", _LEDGER_NAME, error.strerror)

    def keep_result(self, result: wire.Result) -> bool:
        path = self.results_path / result.file_name
        try:
            make_folder(self.results_path)
            write_whole(path, result.data)
        except OSError as error:
            _log.warning("%s: %s; the aircraft keeps the result meanwhile", path, error.strerror)
            return False
        self.results_kept += 1
        return True

    def delete_acknowledged(self) -> None:
        """It may run in a thread."""
        for name, seen in dict(self._sightings or {}).items():
            if seen.offer and seen.offer.file_id in self._acknowledged and name not in self._undeletable:
                try:
                    if not is_open_for_writing(self.path / name) and not self._delete(name, seen):
                        self.withdraw(seen.offer)
                except FileNotFoundError:
                    pass
                except OSError as error:
                    self._undeletable.add(name)
                    _log.warning("%r is not deleted: %s", name, error.strerror)

    def _delete(self, name: str, seen: Sighting) -> bool:
        """False if the file has changed. It is hashed again, as a card's coarse clock can hide that."""
        path = self.path / name
        if self._hash(name, seen.stamp) != seen or _stamp(path.lstat()) != seen.stamp:
            return False
        # No writer knows this name, so nothing can be added between the last look and the deletion.
        aside = path.rename(path.with_name(f"{os.urandom(4).hex()}~{path.name[-_ASIDE_CHARS:]}"))
        if (
            is_open_for_writing(aside) or _stamp(aside.lstat())[:3] != seen.stamp[:3]
        ):  # a rename changes the last
            _log.warning("%r was written to as it was being deleted; it is kept as %r", name, aside.name)
            return False
        aside.unlink()
        return True

    def _still_growing(self, old: Sighting, stamp: _Stamp) -> bool:
        """A log that is appended to keeps its offer, or it would never arrive."""
        unsent = old.offer is not None and old.offer.file_id not in self._acknowledged
        return unsent and stamp[1] == old.stamp[1] and stamp[0] > old.stamp[0]

    def _walk(self, on_error: Callable[[OSError], None]) -> Iterator[tuple[str, _Stamp]]:
        for parent, folders, names in os.walk(self.path, onerror=on_error):
            folders[:] = [n for n in folders if n[0] != "." and Path(parent, n) != self.results_path]
            for path in (Path(parent, name) for name in names if name[0] != "."):
                try:
                    status = path.lstat()
                except OSError:
                    continue  # gone since it was listed
                if stat.S_ISREG(status.st_mode):
                    yield path.relative_to(self.path).as_posix(), _stamp(status)

    def _hash(self, name: str, stamp: _Stamp) -> Sighting:
        encoded = os.fsencode(name)
        if len(encoded) > wire.MAX_NAME_BYTES or encoded.decode(errors="replace") != name:
            return Sighting(stamp, problem=f"its name is not UTF-8 of up to {wire.MAX_NAME_BYTES} bytes")
        if stamp[0] > wire.MAX_FILE_BYTES:
            return Sighting(stamp, problem="it is 4 GiB or larger; split it")
        digest = wire.FileHash(name)
        try:
            with (self.path / name).open("rb") as file:
                while block := file.read(min(2**20, stamp[0] - digest.size)):
                    digest.update(block)
        except OSError as error:
            return Sighting(stamp, problem=error.strerror)
        return Sighting(stamp, Offer(digest.file_id, name, digest.size))

    def _trim_ledger(self, present: set[bytes]) -> None:
        """Should a forgotten file come back, the aircraft says that it has it."""
        self._acknowledged &= present
        lines = [_LEDGER_TITLE + _LEDGER_VERSION, *(file_id.hex() for file_id in self._acknowledged)]
        with suppress(OSError):  # the longer one serves as well
            write_whole(self.path / _LEDGER_NAME, "\n".join(lines))

    def _read_ledger(self) -> set[bytes]:
        path = self.path / _LEDGER_NAME
        try:
            title, *lines = path.read_text("ascii", errors="replace").split("\n")
        except FileNotFoundError:
            return set()
        version = title.removeprefix(_LEDGER_TITLE)
        if version.isdigit() and version != _LEDGER_VERSION:
            raise InputError(f"{path}: version {version} is newer than this program reads; upgrade it")
        digits = set("0123456789abcdef")
        return {bytes.fromhex(line) for line in lines if len(line) == 32 and digits.issuperset(line)}
