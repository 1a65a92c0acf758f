"""What a nodes file says of each node, whatever its format, before defaults and checks."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec

from companion.errors import InputError
from companion.formats.columns import Choice, NodeColumns
from companion.formats.files import read_bytes
from companion.formats.maps import Shape
from companion.formats.markup import MAX_MAP_BYTES
from companion.formats.numbers import decimal_marks, parse_number
from companion.formats.positions import row_position
from companion.formats.remarks import remark
from companion.formats.sniff import read_contents
from companion.formats.table import Aliases, Row, fold, is_blank, open_sheet
from companion.formats.units import split_unit, unit_factor
from companion.formats.vocabulary import QUANTITIES
from companion.formats.workbook import is_workbook
from companion.model.radio_profiles import radio_profile
from companion.model.rate_table import RateTable

MAX_NODES = 100_000
MAX_FAULTS = 100  # reading stops here: the file is not what it was taken for
_TEXT_FIELDS = {"id", "radio_profile", "rate_by_distance"}
_SUMMARY_LABELS = {"total", "totals", "sum", "average", "summe", "gesamt", "totale", "totaal"}


@dataclass(frozen=True)
class Layout:
    """What the user says of a file that does not explain itself."""

    columns: Mapping[str, Choice] = field(default_factory=dict)  # by field
    sheet: str | None = None
    encoding: str | None = None


class Entry(NamedTuple):
    """One node as its file gives it. `values` are in our units, and blanks are left out."""

    place: str
    id: str
    lat: float
    lon: float
    values: dict[str, float]
    rate_table: RateTable | None = None


@dataclass
class Entries:
    """The nodes of a file, how its columns were taken, and the faults of the rows that are not here."""

    source: str
    nodes: list[Entry] = field(default_factory=list)
    used: dict[str, str] = field(default_factory=dict)  # the field and any unit, by header
    ignored: list[str] = field(default_factory=list)
    unnamed: int = 0  # how many nodes got an id made up
    code_page: str | None = None
    faults: list[str] = field(default_factory=list)


def read_entries(path: Path, fields: Aliases, layout: Layout) -> Entries:
    """A node without an id is n1, n2, ... by its place in the file."""
    shapes = None
    if not is_workbook(read_bytes(path, MAX_MAP_BYTES)):
        contents = read_contents(path)
        if contents.mission is not None:
            raise InputError(f"{path}: a mission, not a list of nodes; give nodes as a sheet, GeoJSON or KML")
        shapes = contents.shapes
    entries = Entries(str(path))
    if shapes is None:
        found = _rows(path, NodeColumns(fields, layout.columns), layout, entries)
    else:
        found = _points(shapes, NodeColumns(fields, layout.columns, needs_position=False), entries)
    names: set[str] = set()
    for number, entry in enumerate(found, 1):
        if number > MAX_NODES:
            raise InputError(f"{path}: over {MAX_NODES} nodes; split the file")
        if isinstance(entry, InputError):
            entries.faults.append(str(entry))
        else:
            _add(entry, number, names, entries)
        if len(entries.faults) >= MAX_FAULTS:
            break
    if not entries.nodes and not entries.faults:
        raise InputError(f"{path}: holds no nodes; add a point, or a row with lat and lon, for each")
    return entries


def _add(entry: Entry, number: int, names: set[str], entries: Entries) -> None:
    name = unicodedata.normalize("NFC", entry.id)
    if not name:
        name = f"n{number}"
        entries.unnamed += 1
    if name in names:
        entries.faults.append(f"{entry.place}: the id {name!r} stands twice; give each node its own")
        return
    names.add(name)
    entries.nodes.append(entry._replace(id=name))


def _rows(path: Path, columns: NodeColumns, layout: Layout, entries: Entries) -> Iterator[Entry | InputError]:
    with open_sheet(path, columns, layout.sheet, layout.encoding) as table:
        entries.source = table.source
        entries.ignored = table.unused
        entries.code_page = table.code_page
        factors = _factors(columns, table.columns, table.source, entries)
        for row in table:
            try:
                if fold(row.text("id")) in _SUMMARY_LABELS:
                    remark(f"{row.place}: {row.text('id')!r} is taken for a row of totals, and left out")
                else:
                    yield _row_entry(row, factors)
            except InputError as error:
                yield error


def _row_entry(row: Row, factors: Mapping[str, float]) -> Entry:
    position = row_position(row)
    if position is None:
        raise InputError(f"{row.place}: node {row.text('id')!r} has no position; fill it in or remove it")
    values = {}
    for name, factor in factors.items():
        cell = row.text(name)
        try:
            if not is_blank(cell):
                values[name] = field_value(name, cell, row.marks(name), factor)
        except ValueError as error:
            raise row.refusal(name, error) from None
    table = _rate_table(row.text("radio_profile"), row.text("rate_by_distance"), row.place)
    return Entry(row.place, row.text("id"), *position, values, table)


def _points(shapes: Sequence[Shape], columns: NodeColumns, entries: Entries) -> Iterator[Entry | InputError]:
    for shape in (shape for shape in shapes if shape.kind == "point"):
        given = {key: value for key, value in shape.properties.items() if value is not None}
        keys = list(given)
        cells = [str(value) for value in given.values()]
        headers = {name: keys[index] for name, index in columns.match(keys, [cells]).items()}
        entries.ignored += [key for key in keys if key not in (*headers.values(), *entries.ignored)]
        values = {}
        for name, factor in _factors(columns, headers, shape.place, entries).items():
            value = given[headers[name]]
            marks = decimal_marks(cells) if isinstance(value, str) else "."
            try:
                if not is_blank(str(value)):
                    values[name] = field_value(name, str(value), marks, factor)
            except ValueError as error:
                yield InputError(f"{shape.place}, {name}: {error}")
                break
        else:
            texts = {name: str(given.get(headers.get(name, ""), "")).strip() for name in _TEXT_FIELDS}
            table = _rate_table(texts["radio_profile"], texts["rate_by_distance"], shape.place)
            for position in shape.positions:
                yield Entry(shape.place, texts["id"] or shape.name, position.lat, position.lon, values, table)


def _rate_table(profile: str, points: str, place: str) -> RateTable | None:
    """From a profile's name, or from pairs written as in a scenario: [[10, 90000], [60, 0]]."""
    if is_blank(profile) and is_blank(points):
        return None
    if not is_blank(profile) and not is_blank(points):
        raise InputError(f"{place}: has both a radio profile and a rate_by_distance; leave one blank")
    try:
        if is_blank(points):
            return radio_profile(profile)
        return RateTable(msgspec.json.decode(points, type=tuple[tuple[float, float], ...]))
    except msgspec.DecodeError:
        raise InputError(f"{place}: write rate_by_distance as [[metres, bytes_per_s], ...]") from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _factors(
    columns: NodeColumns, headers: Mapping[str, str], place: str, entries: Entries
) -> dict[str, float]:
    """For each field that is a number, what takes it from its header's unit to ours."""
    factors = {}
    for name, header in headers.items():
        entries.used[header] = name
        if name not in columns.fields or name in _TEXT_FIELDS:
            continue
        try:
            unit, factors[name] = columns.unit(name, header)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if factors[name] != 1:
            entries.used[header] = f"{name} (from {unit}, × {factors[name]:.10g})"
    return factors


def field_value(name: str, cell: str, marks: str, factor: float) -> float:
    """A unit in the cell counts before the header's."""
    number, unit = split_unit(cell)
    if not unit or name not in QUANTITIES:
        value = parse_number(cell, marks)
    elif own_factor := unit_factor(unit, QUANTITIES[name]):
        value = parse_number(number, marks)
        factor = own_factor
    else:
        raise ValueError(f"the unit of {cell[:40]!r} is not known; give it in {QUANTITIES[name].value}")
    if name == "bytes" and factor != 1:
        return round(value * factor, 0)  # 0.3 MiB is no whole number of bytes, and no mistake
    return value * factor
