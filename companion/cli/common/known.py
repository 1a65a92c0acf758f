"""The options by which `report` and `nodes` are told of nodes that no flight has heard."""

import argparse
from pathlib import Path

from companion.cli.common.options import add_nodes_file_arguments, layout_option
from companion.collect.keys import read_keys
from companion.formats.nodes import read_node_entries
from companion.report.contacts import FROM_KEYS, FROM_LIST


def add_known_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("more nodes to count against")
    group.add_argument("--keys", type=Path, metavar="FILE", help="a keys file")
    add_nodes_file_arguments(group)


def known_option(args: argparse.Namespace) -> dict[str, str]:
    """Where each node is known from, by id."""
    known = dict.fromkeys(read_keys(args.keys), FROM_KEYS) if args.keys else {}
    if args.nodes:
        known |= {node.id: FROM_LIST for node in read_node_entries(args.nodes, layout_option(args))}
    return known
