"""The units in which a sheet may give a length, a size, a data rate or a time."""

import re
from enum import Enum


class Quantity(Enum):
    """What a column measures. The value is the unit that the program works in."""

    LENGTH = "m"
    SIZE = "bytes"
    RATE = "bytes/s"
    TIME = "s"


def _spellings(factors: dict[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in factors.items() for word in words.split()}


_LENGTHS_M = _spellings(
    {
        1: "m meter meters metre metres mètres metro metros metri м",
        1000: "km kilometer kilometers kilometre kilometres км",
        0.01: "cm",
        0.001: "mm",
        0.3048: "ft feet foot '",
        0.9144: "yd yard yards",
        1609.344: "mi mile miles",
    }
)
_TIMES_S = _spellings(
    {
        1: "s sec secs second seconds sek sekunden secondes segundos secondi",
        0.001: "ms",
        60: "min mins minute minutes minuten minutos minuti",
        3600: "h hr hrs hour hours std",
    }
)
_PREFIXES = _spellings(
    {1e3: "k kilo к", 1e6: "m mega м", 1e9: "g giga", 2**10: "ki", 2**20: "mi", 2**30: "gi"}
)
_DATA = re.compile(
    rf"(?P<prefix>{'|'.join(_PREFIXES)})?(?P<unit>bytes?|octets?|bits?|b|o|б)"
    r"(?P<per_second>ps|(?:/|per)?s(?:ec(?:ond)?)?)?",
    re.IGNORECASE,
)
_NUMBER_AND_UNIT = re.compile(r"(.*\d)\s*([^\W\d_][^\d]*|')")
_BITS_PER_BYTE = 8


def unit_factor(unit: str, quantity: Quantity) -> float | None:
    """What a number in `unit` is multiplied by; None if it is no unit of this quantity.

    Raises ValueError for a unit that people use in two senses.
    """
    word = re.sub(r"[\s_.]", "", unit)
    if quantity == Quantity.LENGTH:
        return _LENGTHS_M.get(word.lower())
    if quantity == Quantity.TIME:
        return _TIMES_S.get(word.lower())
    data = _DATA.fullmatch(word)
    if data is None or bool(data["per_second"]) != (quantity == Quantity.RATE):
        return None
    factor = _PREFIXES[data["prefix"].lower()] if data["prefix"] else 1.0
    return factor / _BITS_PER_BYTE if _is_bits(data, unit) else factor


def split_unit(cell: str) -> tuple[str, str]:
    """ "900 kB" is ("900", "kB"). The unit of a bare number is ""."""
    found = _NUMBER_AND_UNIT.fullmatch(cell.strip())
    return (found[1], found[2]) if found else (cell, "")


def _is_bits(data: re.Match[str], written: str) -> bool:
    """A size in "kb" is in kilobytes to all but engineers, and a rate in "kbps" is in kilobits to all."""
    unit = data["unit"]
    per_second = data["per_second"]
    if unit.lower() != "b" or not per_second:
        return unit.lower().startswith("bit")
    if per_second.lower() == "ps":
        return not (unit == "B" and per_second == "ps")
    if unit == "b":
        raise ValueError(f"{written!r} may be bits or bytes a second; write it as kbit/s or kB/s")
    return False
