"""Writes stored files out under a folder: verified, durable, and never over other content."""

import filecmp
import hashlib
import itertools
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from companion.collect import wire
from companion.collect.disk import make_folder
from companion.collect.store import Store, StoredFile, StoredResult

_MAX_PART_BYTES = 200
# What climbs, hides, or is refused on the FAT of a memory stick; and %, so that no two names merge.
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f/\\:*?"<>|%]|\A\.|[. ]\Z')


class Damaged(Exception):
    """The bytes are not those that the node sent."""


@dataclass(frozen=True, slots=True)
class Placed:
    """Where an exported file was put."""

    path: Path
    new: bool  # False if the same content was already there


def safe_name(text: str) -> str:
    """One part of a path, with anything unsafe written as in a URL."""
    name = _UNSAFE.sub(lambda found: quote(found[0], safe="").replace(".", "%2E"), text) or "%"
    if len(encoded := name.encode()) > _MAX_PART_BYTES:
        head = encoded[: _MAX_PART_BYTES - 40]
        tail = encoded[-20:]
        digest = hashlib.sha256(encoded).hexdigest()[:16].encode()
        return b"~".join([head, digest, tail]).decode(errors="ignore")
    return name


def export_file(store: Store, file: StoredFile, out: Path) -> Placed:
    """An unfinished file gets the ending .partial, with zeros in its gaps. Sync its folder afterwards."""
    parts = [safe_name(part) for part in (file.name or file.file_id.hex()).split("/")]
    folder = _make_folders(out, [safe_name(file.node), *parts[:-1]])
    with _draft(folder) as (draft, path):
        for start, data in store.pieces(file):
            draft.seek(start)
            draft.write(data)
        if file.complete:
            _verify(draft, file)
        return _place(draft, path, parts[-1] if file.complete else f"{parts[-1]}.partial")


def export_result(stored: StoredResult, out: Path) -> Placed:
    with _draft(_make_folders(out, [safe_name(stored.node), ".results"])) as (draft, path):
        draft.write(stored.result.data)
        return _place(draft, path, stored.result.file_name)


def _verify(draft: BinaryIO, file: StoredFile) -> None:
    digest = wire.FileHash(file.name or "")
    draft.seek(0)
    while block := draft.read(2**20):
        digest.update(block)
    if digest.file_id != file.file_id:
        raise Damaged("its bytes do not match its checksum; the store or the disk is damaged")


@contextmanager
def _draft(folder: Path) -> Iterator[tuple[BinaryIO, Path]]:
    handle, name = tempfile.mkstemp(dir=folder, prefix=".", suffix=".part")
    try:
        with os.fdopen(handle, "w+b") as draft:
            yield draft, Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


def _alternatives(folder: Path, name: str) -> Iterable[Path]:
    first = folder / name
    return itertools.chain([first], (first.with_stem(f"{first.stem}~{n}") for n in itertools.count(2)))


def _place(draft: BinaryIO, draft_path: Path, name: str) -> Placed:
    draft.flush()
    targets = iter(_alternatives(draft_path.parent, name))
    while os.path.lexists(target := next(targets)):
        filecmp.clear_cache()
        if not target.is_symlink() and filecmp.cmp(draft_path, target, shallow=False):
            return Placed(target, new=False)
    os.fsync(draft.fileno())
    try:
        draft_path.chmod(0o644)
        os.link(draft_path, target)  # unlike a rename, it cannot replace a file that has just appeared
    except FileExistsError:
        return _place(draft, draft_path, name)
    except OSError:  # FAT has neither modes nor links
        draft_path.rename(target)
    return Placed(target, new=True)


def _make_folders(out: Path, parts: Sequence[str]) -> Path:
    """Steps around a file or a link that stands where a folder is needed."""
    folder = out
    for part in parts:
        folder = next(
            path
            for path in _alternatives(folder, part)
            if not path.is_symlink() and (path.is_dir() or not path.exists())
        )
        make_folder(folder)
    return folder
