"""`companion export`: takes collected data off the aircraft."""

import argparse
import os
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, print_table, printable
from companion.collect import ranges
from companion.collect.disk import make_folder
from companion.collect.export import Damaged, export_file, export_result
from companion.collect.store import Store, StoredFile
from companion.errors import InputError
from companion.formats.files import sync_folder

EXAMPLE = "companion export --store data.sqlite --out collected/"
_RECORD_EVERY = 256


@dataclass(slots=True)
class _Summary:
    files_written: int = 0
    bytes_written: int = 0
    files_already_there: int = 0
    results_written: int = 0
    files: list[dict[str, object]] = field(default_factory=list)
    unfinished: list[dict[str, object]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--store", type=Path, metavar="FILE", help="the SQLite store")
    add("--config", type=Path, metavar="FILE", help="the service's config, which names the store")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--out", type=Path, metavar="DIR", help="files go to DIR/NODE/NAME")
    add("--list", action="store_true", help="show what the store holds, and write nothing")
    add = parser.add_argument
    add("--node", action="append", metavar="ID", help="only this node; may be repeated")
    add("--new", action="store_true", help="only files that have never been exported")
    add("--partial", action="store_true", help="also write unfinished files, as NAME.partial")
    add("--prune", action="store_true", help="then drop the content of all exported files from the store")


def run(args: argparse.Namespace) -> int:
    if args.list and args.prune:
        raise InputError("--list changes nothing, so it cannot go with --prune; use --out")
    path = args.store or _configured_store(args.config)
    try:
        with Store(path) as store:
            files = _choose(store, args)
            return _list(files, args.json) if args.list else _export(store, files, args)
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}; check the disk, and that you may write to its folder") from None


def _configured_store(config: Path) -> Path:
    from companion.service.config import read_config  # only this option needs the service's imports

    return read_config(config).store_path


def _choose(store: Store, args: argparse.Namespace) -> list[StoredFile]:
    files = store.files()
    for node in set(args.node or ()) - {file.node for file in files}:
        raise InputError(f"{store.path}: nothing from node {node!r}; see which there are with --list")
    return [f for f in files if (not args.node or f.node in args.node) and not (args.new and f.exported_to)]


def _describe(file: StoredFile) -> dict[str, object]:
    return {
        "node": file.node,
        "name": file.name,
        "size_bytes": file.size,
        "stored_bytes": ranges.total(file.ranges),
        "state": "pruned" if file.pruned else file.state.name.lower(),
        "received_utc": file.received_utc,
        "exported_to": file.exported_to,
    }


def _list(files: Sequence[StoredFile], as_json: bool) -> int:
    rows = [_describe(file) for file in files]
    if as_json:
        print_json({"files": rows})
    elif rows:
        print_table(list(rows[0]), (["-" if cell is None else cell for cell in row.values()] for row in rows))
    else:
        print("No files.")
    return EXIT_DONE


def _export(store: Store, files: Sequence[StoredFile], args: argparse.Namespace) -> int:
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: a file, not a folder; give another path")
    make_folder(args.out)
    out = args.out.resolve()
    summary = _Summary()
    summary.unfinished = [_describe(file) for file in files if not (file.complete or file.pruned)]
    wanted = [file for file in files if not file.pruned and (file.complete or args.partial)]
    for start in range(0, len(wanted), _RECORD_EVERY):
        _write_files(store, wanted[start : start + _RECORD_EVERY], out, summary)
    for stored in store.results():
        try:
            is_wanted = not args.node or stored.node in args.node
            if is_wanted and export_result(stored, out).new:
                summary.results_written += 1
        except OSError as error:
            summary.problems.append(f"node {stored.node!r}, a result: {error.strerror}")
    if args.prune and summary.problems:
        summary.problems.append("nothing was pruned")
    elif args.prune:
        store.prune(0)
    if args.json:
        print_json(asdict(summary))
    else:
        _print(summary, args.out)
    return EXIT_PARTLY_DONE if summary.problems else EXIT_DONE


def _write_files(store: Store, files: Sequence[StoredFile], out: Path, summary: _Summary) -> None:
    places = {}
    folders = set()
    for file in files:
        try:
            placed = export_file(store, file, out)
        except (Damaged, OSError, sqlite3.DatabaseError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            if not store.is_pruned(file):  # the running service may have pruned it meanwhile
                summary.problems.append(f"node {file.node!r}, file {file.name!r}: {cause}")
            continue
        folders.add(placed.path.parent)
        places[file.number] = os.fsencode(placed.path).decode(errors="replace")
        summary.files.append(_describe(file) | {"exported_to": places[file.number]})
        if placed.new:
            summary.files_written += 1
            summary.bytes_written += ranges.total(file.ranges)
        else:
            summary.files_already_there += 1
    for folder in folders:  # a file may be pruned only once its name too is durable
        sync_folder(folder)
    try:
        store.mark_exported(places)
    except sqlite3.Error as error:
        summary.problems.append(f"{store.path}: {error}; {len(places)} files are written but not recorded")


def _print(summary: _Summary, out: Path) -> None:
    lines = [
        f"Wrote {summary.files_written} files ({summary.bytes_written} bytes) and {summary.results_written} "
        f"results to {out}; {summary.files_already_there} files were already there.",
        *(
            "Unfinished: node {node!r}, file {name!r}: {state}, {stored_bytes} of {size_bytes} bytes".format(
                **row
            )
            for row in summary.unfinished
        ),
        *(f"Failed: {problem}" for problem in summary.problems),
    ]
    print("\n".join(map(printable, lines)))
