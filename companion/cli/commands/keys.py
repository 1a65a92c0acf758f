"""`companion keys`: makes the secrets that nodes share with the aircraft."""

import argparse
from pathlib import Path

from companion.cli.common.output import EXIT_DONE, print_json, printable
from companion.collect.keys import add_keys, read_keys, write_keys
from companion.errors import InputError

EXAMPLE = "companion keys keys.json well-3 --out well-3.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the aircraft's keys file; made if it is missing")
    parser.add_argument("nodes", nargs="*", metavar="NODE", help="gets a key unless it has one")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a new keys file with these nodes alone, to put on the node"
    )


def run(args: argparse.Namespace) -> int:
    if args.out and not args.nodes:
        raise InputError("--out needs the nodes whose keys it is to hold; name them")
    if args.out and (args.out.exists() or args.out.resolve() == args.file.resolve()):
        raise InputError(f"{args.out}: it exists, and keys are never overwritten; give a new path")
    before = read_keys(args.file) if args.file.exists() or not args.nodes else {}
    keys = add_keys(args.file, args.nodes) if args.nodes else {}
    if args.out:
        write_keys(args.out, keys)
    added = [node for node in keys if node not in before]
    if args.json:
        print_json({"nodes": [*before, *added], "added": added})
    else:
        for node in [*before, *added]:
            print(printable(node) + ("" if node in before else "  (new; restart the service to use it)"))
    return EXIT_DONE
