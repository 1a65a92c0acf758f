"""`companion nodes`: every known node, with its last contact, what it gave and what it still holds."""

import argparse
import sqlite3
import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path

from companion.cli.common.known import add_known_arguments, known_option
from companion.cli.common.output import EXIT_DONE, print_json, print_table
from companion.collect import ranges
from companion.collect.keys import read_keys
from companion.collect.store import Store
from companion.collect.wire import FileState
from companion.errors import InputError
from companion.formats.record import RECORD_NAME
from companion.report.contacts import FROM_FLIGHT, FROM_KEYS, FROM_LIST, last_contacts
from companion.report.flight.units import counted, size
from companion.service.config import STORE_NAME, read_config
from companion.service.recorder import flight_folders
from companion.service.setup import expected_nodes

EXAMPLE = "companion nodes --config /etc/uav-companion/config.toml"
_FROM_STORE = "the store"


@dataclass
class _Standing:
    """One node, as --json prints it. None stands for "not known"."""

    known_from: list[str] = field(default_factory=list)
    last_contact_utc: str | None = None
    last_flight: str | None = None
    flights_since: int | None = None  # that did not hear it
    files_collected: int = 0
    bytes_collected: int = 0
    bytes_waiting: int | None = None  # as it said at its last contact


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "state", type=Path, nargs="?", metavar="DIR", help="the service's state folder, or a copy of it"
    )
    source.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="the service's config, which names that folder and the keys",
    )
    add_known_arguments(parser)


def run(args: argparse.Namespace) -> int:
    nodes: dict[str, _Standing] = defaultdict(_Standing)
    for name, source in known_option(args).items():
        nodes[name].known_from.append(source)
    state_dir = _add_configured(args.config, nodes) if args.config else args.state
    flights = flight_folders(state_dir / "flights") or flight_folders(state_dir)
    if (state_dir / RECORD_NAME).exists():
        flights = [state_dir]
    store_path = state_dir / STORE_NAME
    if not (args.config or flights or store_path.exists()):
        raise InputError(f"{state_dir}: no flights and no {STORE_NAME} here; give the service's state folder")
    if store_path.exists():
        _add_collected(store_path, nodes)
    _add_contacts(flights, nodes)
    listed = sorted(nodes.items(), key=_most_worrying_first)
    if args.json:
        entries = [{"id": name, **asdict(node)} for name, node in listed]
        print_json({"version": 1, "flights": len(flights), "nodes": entries})
    else:
        _show(listed, len(flights))
    return EXIT_DONE


def _add_configured(path: Path, nodes: dict[str, _Standing]) -> Path:
    """Gives the state folder."""
    config = read_config(path)
    if keys_file := config.file.nodes.keys_file:
        for name in read_keys(config.resolve(keys_file)):
            nodes[name].known_from.append(FROM_KEYS)
    for report in expected_nodes(config):
        nodes[report.id].known_from.append(FROM_LIST)
    return config.state_dir


def _add_collected(path: Path, nodes: dict[str, _Standing]) -> None:
    """The store outlives the records of old flights, so it also dates a contact that they no longer hold."""
    try:
        with Store(path) as store:
            files = store.files()
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}; check the disk, and that you may write to its folder") from None
    for file in files:
        node = nodes[file.node]
        if _FROM_STORE not in node.known_from:
            node.known_from.append(_FROM_STORE)
        node.last_contact_utc = file.received_utc
        if file.complete:
            node.files_collected += 1
            node.bytes_collected += file.size
        elif file.state == FileState.PARTIAL:
            node.bytes_collected += ranges.total(file.ranges)


def _add_contacts(flights: list[Path], nodes: dict[str, _Standing]) -> None:
    for name, contact in last_contacts(flights).items():
        node = nodes[name]
        node.known_from.append(FROM_FLIGHT)
        node.last_flight = contact.flight.resolve().name
        node.flights_since = len(flights) - 1 - flights.index(contact.flight)
        node.bytes_waiting = contact.bytes_waiting
        if contact.utc_s:
            node.last_contact_utc = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(contact.utc_s))


def _most_worrying_first(entry: tuple[str, _Standing]) -> tuple[bool, int, str, str]:
    name, node = entry
    undated = (node.last_contact_utc or "") if node.flights_since is None else ""
    return node.flights_since is not None, -(node.flights_since or 0), undated, name


def _show(listed: list[tuple[str, _Standing]], flight_count: int) -> None:
    if not listed:
        print("No node is known: none has a key, is listed or has been heard.")
        return
    rows = (
        (
            name,
            (node.last_contact_utc or "").replace("T", " ").removesuffix("Z") or "-",
            _heard(node),
            size(node.bytes_collected),
            node.files_collected,
            "?" if node.bytes_waiting is None else size(node.bytes_waiting),
        )
        for name, node in listed
    )
    print_table(("node", "last contact (UTC)", "heard", "collected", "files", "still holds"), rows)
    heard = sum(1 for _, node in listed if node.flights_since == 0)
    flights = counted(flight_count, "recorded flight")
    print(f"\nThe last of {flights} heard {heard} of {counted(len(listed), 'node')}.")


def _heard(node: _Standing) -> str:
    if node.flights_since is None:
        return "in no recorded flight" if node.last_contact_utc else "NEVER"
    return f"{node.flights_since + 1} flights ago" if node.flights_since else "last flight"
