"""`--export`: the option, its checks and the writing, whatever is exported."""

import argparse
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from companion.cli.common.extras import require
from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.remarks import remark
from hw.mission import MissionItem

MISSIONS = (".waypoints", ".plan")
PICTURES = (".png", ".svg", ".pdf")
_MOST_ITEMS = 650  # what a flight controller without mission storage on its card holds
_SORTIE_TAG = re.compile(r"-\d{1,3}(?=(\.route)?\.\w+$)")

Files = dict[Path, str | bytes]


def add_export_option(parser: argparse._ActionsContainer, kinds: str) -> None:
    parser.add_argument(
        "--export", type=Path, action="append", default=[], metavar="FILE", help=f"{kinds}; may be repeated"
    )


def check_paths(paths: Sequence[Path], suffixes: Sequence[str]) -> None:
    """Before any long work."""
    for path in paths:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: cannot export this kind; end its name in one of {', '.join(suffixes)}")
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"{path}: cannot be written; give a file in a folder that exists")
        if path.suffix.lower() in PICTURES:
            require("matplotlib")


def refuse_off_the_map(paths: Sequence[Path], suffixes: Sequence[str], cure: str) -> None:
    """For a flight with no latitude and longitude, which files with these suffixes need."""
    for path in paths:
        if path.suffix.lower() in suffixes:
            raise InputError(f"{path}: the flight has no place on the map; {cure}")


def size_notes(name: str, items: Sequence[MissionItem]) -> list[str]:
    if len(items) <= _MOST_ITEMS:
        return []
    return [f"{name} has {len(items)} items; many flight controllers hold about {_MOST_ITEMS}"]


def write_exports(files: Mapping[Path, str | bytes], inputs: Sequence[Path | None]) -> None:
    sources = [source for source in inputs if source and source.exists()]
    for path in files:
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(f"{path}: this is one of the inputs; export under another name")
    for path, content in files.items():
        write_whole(path, content)
    if stale := stale_files(files):
        names = ", ".join(map(str, stale))
        remark(f"no part of this plan, though named like it, as from an earlier export: {names}")


def stale_files(written: Collection[Path]) -> list[Path]:
    """Files beside these that an export of the same name, with another number of sorties, has left."""
    stale: set[Path] = set()
    families = {(path.parent, _SORTIE_TAG.sub("", path.name)) for path in written}
    for folder, name in families:
        stale |= {path for path in folder.iterdir() if _SORTIE_TAG.sub("", path.name) == name}
    return sorted(stale - set(written))
