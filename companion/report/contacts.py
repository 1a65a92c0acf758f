"""When each node was last heard, from the records of flights."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from companion.formats.record import RECORD_NAME

KNOWN_NODES_NOTE = "known_nodes"  # in a record: {"nodes": {id: where it is known from}}
FROM_KEYS = "the keys file"
FROM_LIST = "the list of nodes"
FROM_FLIGHT = "an earlier flight"
FLIGHTS_RECALLED = 10  # a node that none of this many flights has heard is taken to be gone for good

# Records run to many megabytes, so only the last beacon of each node is parsed.
_HEARD = re.compile(rb'"in": ?"NodeReport", ?"is": ?\{"id": ?("(?:[^"\\]|\\.)*")')
_POSITION = re.compile(rb'"in": ?"Fix"')
_MAX_LINE_BYTES = 2**20
_DAMAGE = (ValueError, KeyError, TypeError, RecursionError, OverflowError)


@dataclass(frozen=True)
class Contact:
    """The last that one flight heard of a node."""

    flight: Path
    utc_s: float | None  # None where the record has no usable date
    bytes_waiting: int


def last_contacts(flights: Iterable[Path]) -> dict[str, Contact]:
    """By node id. `flights` are folders, oldest first; one that cannot be read adds nothing."""
    contacts: dict[str, Contact] = {}
    for flight in flights:
        try:
            contacts |= _contacts_in(flight)
        except OSError:
            continue
    return contacts


def _contacts_in(flight: Path) -> dict[str, Contact]:
    last_lines: dict[bytes, bytes] = {}
    first_position = b""
    with (flight / RECORD_NAME).open("rb") as file:
        header = file.readline(_MAX_LINE_BYTES)
        while line := file.readline(_MAX_LINE_BYTES):
            if not first_position and _POSITION.search(line):
                first_position = line
            elif line.endswith(b"}\n") and (heard := _HEARD.search(line)):
                last_lines[heard[1]] = line
    contacts = {}
    for line in last_lines.values():
        try:
            entry = json.loads(line)
            utc_s = _utc_s(header, first_position, float(entry["t_s"]))
            contacts[entry["is"]["id"]] = Contact(flight, utc_s, int(entry["is"]["bytes_waiting"]))
        except _DAMAGE:
            continue
    return contacts


def _utc_s(header: bytes, first_position: bytes, time_s: float) -> float | None:
    """The header gives the date at arming, and the first position the autopilot's clock at that moment."""
    try:
        since_arming_s = (
            max(time_s - float(json.loads(first_position)["t_s"]), 0.0) if first_position else 0.0
        )
        utc_s = float(json.loads(header)["utc_s"]) + since_arming_s
    except _DAMAGE:
        return None
    return utc_s if 0 < utc_s < 1e10 else None
