"""Which column of a sheet holds which field of a node, and in what unit."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from companion.errors import InputError
from companion.formats import vocabulary
from companion.formats.degrees import parse_position
from companion.formats.table import Aliases, Cells, fold, is_blank
from companion.formats.units import split_unit, unit_factor
from companion.model.radio_profiles import RADIO_PROFILES

_BRACKETED = re.compile(r"(.+?)\s*[(\[]\s*(?:in |en )?([^()\[\]]*?)\s*[)\]]\s*")
_FILLER_BEFORE = re.compile(f"^(?:{'|'.join(vocabulary.FILLER_BEFORE)})+")
_FILLER_AFTER = re.compile(f"(?:{'|'.join(vocabulary.FILLER_AFTER)})+$")
_COMPASS_UNIT = re.compile(r"(?:°|deg(?:rees)?)?\s*([NSEW]|north|south|east|west)", re.IGNORECASE)
_LONGEST_HEADER = 100
_ANGLE_NAMES = {**vocabulary.POSITION_NAMES, **vocabulary.PAIR_NAMES, **vocabulary.ANGLE_PART_NAMES}


class Choice(NamedTuple):
    """The user's word on a field: its column's header ("" for none), and a factor for its numbers."""

    header: str
    factor: float | None = None


class _Reading(NamedTuple):
    """One way to take a header: as a name followed by a unit."""

    name: str  # folded
    unit: str


def parse_choice(text: str) -> Choice:
    """From `Payload`, or `Payload*1000`."""
    header, star, factor = text.rpartition("*")
    try:
        if star and 0 < float(factor) < math.inf:
            return Choice(header.strip(), float(factor))
    except ValueError:
        pass  # the star is part of the header, as in "Latitude*"
    return Choice(text.strip())


@dataclass(frozen=True)
class NodeColumns:
    """Finds the fields of a node among headers. `fields` are the names wanted besides the position."""

    fields: Aliases
    choices: Mapping[str, Choice] = field(default_factory=dict)
    needs_position: bool = True

    def __post_init__(self) -> None:
        known = ["lat", "lon", "position", *self.fields]
        for name in self.choices.keys() - {*known, *_ANGLE_NAMES}:
            raise InputError(f"--column: a node has no field {name!r}; choose among {', '.join(known)}")

    def match(self, header: Cells, sample: Sequence[Cells] = ()) -> dict[str, int]:
        keys = [fold(cell) for cell in header]
        found = {
            name: keys.index(fold(choice.header))
            for name, choice in self.choices.items()
            if choice.header and fold(choice.header) in keys
        }
        readings = [list(_readings(cell)) for cell in header]
        for name, aliases in {**(_ANGLE_NAMES if self.needs_position else {}), **self.fields}.items():
            if name in self.choices:
                continue
            ranked = [
                (rank, index)
                for index in range(len(header))
                if index not in found.values()
                and (rank := _rank(name, aliases, readings[index], _filled(sample, index))) is not None
            ]
            if ranked:
                found[name] = min(ranked)[1]
        return self._with_one_position(found)

    def lacks(self, found: Collection[str]) -> list[str]:
        chosen = [f"{name} ({choice.header!r})" for name, choice in self.choices.items() if choice.header]
        absent = [text for text in chosen if text.partition(" ")[0] not in found]
        if "position" in found or "lon_lat" in found:
            return absent
        return absent + [name for name in ("lat", "lon") if name not in found and name not in self.choices]

    @property
    def cure(self) -> str:
        return (
            "the sheet needs a header line, and WGS 84 degrees. Name your own headers as in "
            "--column lat=North --column lon=East, or --column position=Place"
        )

    def unit(self, name: str, header: str) -> tuple[str, float]:
        """The unit that a header gives its field, as written, and the factor that makes it ours."""
        choice = self.choices.get(name)
        if choice and choice.factor:
            return f"units of {choice.factor:g}", choice.factor
        quantity = vocabulary.QUANTITIES.get(name)
        if fold(header) in map(fold, (name, *self.fields[name])) or (choice and quantity is None):
            return "", 1.0
        if quantity is None:
            raise ValueError(f"the unit of {header!r} is not known; convert it and call it {name}")
        for reading in _readings(header):
            try:
                if factor := unit_factor(reading.unit, quantity):
                    return reading.unit, factor
            except ValueError as error:
                raise ValueError(f"in the header {header!r}, {error}") from None
        if _BRACKETED.fullmatch(header) or not (choice or _is_bare_name(name, self.fields[name], header)):
            raise ValueError(
                f"the unit of {header!r} is not known; give its factor to {quantity.value}, as in "
                f"--column '{name}={header}*10', or leave it out with --column {name}="
            )
        return "", 1.0

    def _with_one_position(self, found: dict[str, int]) -> dict[str, int]:
        """Two columns of angles count before one that holds both, unless the user chose that."""
        pairs = [name for name in vocabulary.PAIR_NAMES if name in found]
        chosen = [name for name in pairs if name in self.choices]
        if pairs and (chosen or not found.keys() >= {"lat", "lon"}):
            dropped = _ANGLE_NAMES.keys() - {(chosen or pairs)[0]}
        else:
            dropped = set(pairs)
        return {name: index for name, index in found.items() if name not in dropped}


def compass_side(header: str) -> str:
    """The S of "Latitude (°S)", under which numbers count southwards. "" where the sign decides."""
    for reading in _readings(header):
        side = _COMPASS_UNIT.fullmatch(reading.unit)
        if side and side[1][0].upper() in "SW":
            return side[1]
    return ""


def _readings(header: str) -> Iterator[_Reading]:
    """The whole header as a name; then with a bracket, or ever more of its last words, as the unit."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_HEADER]).strip()
    yield _Reading(fold(header), "")
    if bracketed := _BRACKETED.fullmatch(header):
        yield _Reading(fold(bracketed[1]), bracketed[2])
        return
    for gap in reversed(list(re.finditer(r"[\s_,/-]+(?:(?:in|en)[\s_]+)?", header))):
        yield _Reading(fold(header[: gap.start()]), header[gap.end() :])


def _rank(
    name: str, aliases: Sequence[str], readings: Sequence[_Reading], cells: Cells
) -> tuple[int, int] | None:
    """How well a header names a field, the least being the best; None if it does not."""
    keys = [fold(alias) for alias in (name, *aliases)]
    doubtful_keys = [fold(alias) for alias in vocabulary.NAMES_THAT_NEED_A_UNIT.get(name, ())]
    if name in vocabulary.PAIR_NAMES and cells and not any(map(_is_position, cells[:20])):
        return None  # a "Location" may as well be "North paddock"
    if name == "radio_profile" and readings[0].name == "radio" and not _are_profiles(cells):
        return None  # a column "Radio" may as well hold "LoRa" or a serial number
    if readings[0].name in keys:
        return 0, keys.index(readings[0].name)
    if name not in vocabulary.NODE_NAMES and name not in _ANGLE_NAMES:  # such a field has one unit only
        return (3, 0) if any(reading.name in keys for reading in readings) else None
    if name not in vocabulary.QUANTITIES and name not in _ANGLE_NAMES:
        return None
    for reading in readings:
        stems = _stems(reading.name)
        is_sure = _is_unit(reading.unit, name)
        known = [keys.index(stem) for stem in stems if stem in keys]
        if known and (is_sure or not reading.unit):
            return 1, min(known)
        if known and _may_be_unit(reading, readings, name):
            return 3, min(known)
        in_cells = not reading.unit and any(_is_unit(split_unit(cell)[1], name) for cell in cells)
        if (is_sure or in_cells) and not stems.isdisjoint(doubtful_keys):
            return 2, 0
    return None


def _stems(key: str) -> set[str]:
    """A folded name, with and without the words around it that add nothing."""
    shortened = {key, _FILLER_AFTER.sub("", key)}
    return shortened | {_FILLER_BEFORE.sub("", stem) for stem in shortened}


def _is_bare_name(name: str, aliases: Sequence[str], header: str) -> bool:
    names = (name, *aliases, *vocabulary.NAMES_THAT_NEED_A_UNIT.get(name, ()))
    return not _stems(fold(header)).isdisjoint(map(fold, names))


def _is_unit(unit: str, name: str) -> bool:
    if name not in vocabulary.QUANTITIES:
        return bool(_COMPASS_UNIT.fullmatch(unit))
    try:
        return unit_factor(unit, vocabulary.QUANTITIES[name]) is not None
    except ValueError:
        return True


def _may_be_unit(reading: _Reading, readings: Sequence[_Reading], name: str) -> bool:
    """A column such as "Range (chains)" is taken, so as to be refused: a default must not replace it."""
    if name in vocabulary.QUANTITIES:
        return reading == readings[1]
    return bool(re.search(r"°|deg|grad|d[eé][cz]|wgs|4326|^d+m*s*$|lat.*lon", reading.unit, re.IGNORECASE))


def _filled(sample: Sequence[Cells], index: int) -> list[str]:
    return [row[index] for row in sample if not is_blank(row[index])]


def _are_profiles(cells: Cells) -> bool:
    return any(cell.strip().lower() in RADIO_PROFILES for cell in cells)


def _is_position(cell: str) -> bool:
    try:
        parse_position(cell)
    except ValueError:
        return False
    return True
