"""`companion keys`: makes the secrets that nodes share with the aircraft."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from companion.cli.common.options import add_nodes_file_arguments, layout_option
from companion.cli.common.output import EXIT_DONE, print_json, printable
from companion.collect.keys import add_keys, read_keys, write_keys
from companion.errors import InputError
from companion.formats.nodes import read_node_entries

EXAMPLE = """companion keys keys.json well-3 --out well-3.json
  companion keys keys.json --nodes sensors.xlsx --out-dir node-keys"""
_NODES_FILE_SUFFIXES = (".csv", ".xlsx", ".xls", ".ods", ".kml", ".kmz", ".gpx", ".geojson")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the aircraft's keys file; made if it is missing")
    parser.add_argument("nodes", nargs="*", metavar="NODE", help="gets a key unless it has one")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a new keys file with these nodes alone, to put on the node"
    )
    parser.add_argument(
        "--out-dir", type=Path, metavar="DIR", help="one keys file for each of these nodes, named after it"
    )
    add_nodes_file_arguments(parser.add_argument_group("nodes from a file"), dest="nodes_file")


def run(args: argparse.Namespace) -> int:
    node_ids = list(args.nodes)
    for name in node_ids:
        if name.lower().endswith(_NODES_FILE_SUFFIXES) and Path(name).is_file():
            raise InputError(f"{name} is a file; to make a key for each node in it, write --nodes {name}")
    if args.nodes_file:
        node_ids += [node.id for node in read_node_entries(args.nodes_file, layout_option(args))]
    if (args.out or args.out_dir) and not node_ids:
        raise InputError("--out needs the nodes whose keys it is to hold; name them, or give --nodes FILE")
    if args.out and (args.out.exists() or args.out.resolve() == args.file.resolve()):
        raise InputError(f"{args.out}: it exists, and keys are never overwritten; give a new path")
    before = read_keys(args.file) if args.file.exists() or not node_ids else {}
    own_files = _own_files(args.out_dir, node_ids, before) if args.out_dir else {}
    keys = add_keys(args.file, node_ids) if node_ids else {}
    if args.out:
        write_keys(args.out, keys)
    for node, path in own_files.items():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_keys(path, {node: keys[node]})
    added = [node for node in keys if node not in before]
    if args.json:
        print_json({"nodes": [*before, *added], "added": added})
    else:
        for node in [*before, *added]:
            print(printable(node) + ("" if node in before else "  (new; restart the service to use it)"))
    return EXIT_DONE


def _own_files(folder: Path, node_ids: Sequence[str], known: Mapping[str, bytes]) -> dict[str, Path]:
    """The files still to be written. One that already holds its node's key is left as it is."""
    files = {}
    by_folded_name: dict[str, str] = {}
    for node in node_ids:
        path = folder / f"{quote(node, safe=' ')}.json"
        if (twin := by_folded_name.setdefault(path.name.lower(), node)) != node:
            raise InputError(f"{twin!r} and {node!r} would share one file on many disks; use --out for one")
        if not path.exists():
            files[node] = path
        elif read_keys(path) != {node: known.get(node)}:
            raise InputError(f"{path}: it holds another key, and keys are never overwritten; move it away")
    return files
