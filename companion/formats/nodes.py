"""Ground nodes from CSV, GeoJSON, KML, KMZ and GPX."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from companion.errors import InputError
from companion.formats.maps import Shape
from companion.formats.numbers import check_size, decimal_marks, parse_number
from companion.formats.positions import POSITION_COLUMNS, row_position
from companion.formats.sniff import read_contents
from companion.formats.table import Aliases, is_blank, match_names, open_table
from companion.model.node import NodeReport, Site
from companion.model.reach import NOMINAL_RATE_BYTES_PER_S
from companion.model.route import Route

MAX_NODES = 100_000
MAX_NODES_TIMES_LEGS = 20_000_000
_FIELDS = {
    "id": ["node_id", "node", "sensor_id", "device_id", "name", "sensor", "device", "label", "feature_id"],
    "radius_m": ["radius", "range_m", "range"],
    "bytes": ["bytes_waiting", "data_bytes", "size_bytes"],
    "rate_bytes_per_s": ["rate", "bytes_per_s", "rate_bytes_s"],
    "transfer_s": ["transfer", "transfer_time_s"],
    "height_m": ["height"],
    "compute_s": ["compute"],
    "deadline_s": ["deadline"],
    "priority": [],
}
_NEEDED = {"radius_m": "--radius", "bytes": "--bytes", "rate_bytes_per_s": "--rate"}


class _Entry(NamedTuple):
    place: str
    id: str
    lat: float
    lon: float
    number: Callable[[str], float | None]


def read_nodes(
    path: Path,
    radius_m: float | None = None,
    bytes_waiting: int | None = None,
    rate_bytes_per_s: float | None = None,
    section: str | None = None,
) -> list[NodeReport]:
    """The options stand in for what a node leaves blank. A node without an id is n1, n2, ... by its place.

    `section` tells a message where such defaults are given, if not on the command line.
    """
    defaults = {"radius_m": radius_m, "bytes": bytes_waiting, "rate_bytes_per_s": rate_bytes_per_s}
    return [_report(entry, name, defaults, section) for name, entry in _named(path, _FIELDS)]


def read_node_values(path: Path, more: Aliases) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's place in the file and what it says, unchecked. `more` names further columns."""
    fields = {**_FIELDS, **more}
    for name, entry in _named(path, fields):
        values = {field: entry.number(field) for field in fields if field != "id"}
        said = {field: value for field, value in values.items() if value is not None}
        yield entry.place, {"id": name, "lat": entry.lat, "lon": entry.lon, **said}


def _named(path: Path, fields: Aliases) -> Iterator[tuple[str, _Entry]]:
    contents = read_contents(path)
    if contents.mission is not None:
        raise InputError(f"{path}: a mission, not a list of nodes; give nodes as CSV, GeoJSON or KML")
    names: set[str] = set()
    for entry in _rows(path, fields) if contents.shapes is None else _points(contents.shapes, fields):
        name = unicodedata.normalize("NFC", entry.id) or f"n{len(names) + 1}"
        if name in names:
            raise InputError(f"{entry.place}: the id {name!r} stands twice; give each node its own")
        if len(names) == MAX_NODES:
            raise InputError(f"{path}: over {MAX_NODES} nodes; split the file")
        names.add(name)
        yield name, entry
    if not names:
        raise InputError(f"{path}: holds no nodes; add a point, or a row with lat and lon, for each")


def check_job_size(node_count: int, route: Route, source: Path) -> None:
    """Every node is measured against every leg."""
    if node_count * len(route.legs) > MAX_NODES_TIMES_LEGS:
        raise InputError(
            f"{source}: {node_count} nodes times {len(route.legs)} legs is over the limit of "
            f"{MAX_NODES_TIMES_LEGS:,}; thin the route out, or split the job"
        )


def _rows(path: Path, fields: Aliases) -> Iterator[_Entry]:
    with open_table(path, {**POSITION_COLUMNS, **fields}, required=POSITION_COLUMNS) as table:
        _refuse_other_units(table.unused, table.columns, fields, str(path))
        for row in table:
            if (position := row_position(row)) is None:
                raise InputError(
                    f"{row.place}: node {row.text('id')!r} has no position; fill it in or remove it"
                )
            yield _Entry(row.place, row.text("id"), *position, row.number)


def _points(shapes: Sequence[Shape], fields: Aliases) -> Iterator[_Entry]:
    for shape in shapes:
        if shape.kind != "point":
            continue
        given = {key: value for key, value in shape.properties.items() if value is not None}
        keys = match_names(list(given), fields)
        _refuse_other_units([key for key in given if key not in keys.values()], keys, fields, shape.place)
        values = {name: given[key] for name, key in keys.items()}
        for position in shape.positions:
            name = str(values.get("id", "")).strip() or shape.name
            yield _Entry(
                shape.place, name, position.lat, position.lon, partial(_property, values, shape.place)
            )


def _property(values: Mapping[str, Any], place: str, name: str) -> float | None:
    value = values.get(name, "")
    if is_blank(str(value)):
        return None
    try:
        marks = decimal_marks(map(str, values.values())) if isinstance(value, str) else "."
        return parse_number(str(value), marks)
    except ValueError as error:
        raise InputError(f"{place}, {name}: {error}") from None


def _refuse_other_units(unused: Sequence[str], found: Mapping[str, str], fields: Aliases, place: str) -> None:
    """A column such as radius_ft must not be passed over in favour of a default."""
    for header in unused:
        stem = re.split(r"[\W_]", header.casefold())[0]
        for name in match_names([stem], fields).keys() - found.keys() - {"id", "priority"}:
            raise InputError(f"{place}: the unit of {header!r} is not known; convert it and call it {name}")


def _report(
    entry: _Entry, name: str, defaults: Mapping[str, float | None], section: str | None
) -> NodeReport:
    place = f"{entry.place}: node {name!r}"
    values = {field: entry.number(field) for field in _FIELDS if field != "id"}
    own = {field: value for field, value in values.items() if value is not None}
    given = {field: value for field, value in defaults.items() if value is not None} | own
    for field, value in given.items():
        _check(field, value, place)
    if "transfer_s" in own:
        if "bytes" in own:
            raise InputError(f"{place} has both transfer_s and bytes; leave one blank")
        rate = given.setdefault("rate_bytes_per_s", NOMINAL_RATE_BYTES_PER_S)
        given["bytes"] = round(own["transfer_s"] * rate)
    for field, option in _NEEDED.items():
        if field not in given:
            where = f"{field} under {section}" if section else option
            raise InputError(f"{place} has no {field}; add it to the file, or give a default ({where})")
    return NodeReport(
        name,
        Site(entry.lat, entry.lon, given["radius_m"], given.get("height_m", 0.0)),
        int(given["bytes"]),
        given["rate_bytes_per_s"],
        compute_s=given.get("compute_s", 0.0),
        deadline_s=given.get("deadline_s"),
        priority=int(given.get("priority", 0)),
    )


def _check(field: str, value: float, place: str) -> None:
    check_size(field, value, place)
    if field in ("radius_m", "rate_bytes_per_s") and value <= 0:
        raise InputError(f"{place}: {field} is {value:g}; it must be above 0")
    if field in ("bytes", "transfer_s", "compute_s", "deadline_s") and value < 0:
        raise InputError(f"{place}: {field} is {value:g}; it must be 0 or more")
    if field in ("bytes", "priority") and value != int(value):
        raise InputError(f"{place}: {field} is {value:g}; write a whole number, with no thousands mark")
