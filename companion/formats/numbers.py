"""Numbers as people type them, with either decimal mark and with digits in groups."""

import math
import re
from collections.abc import Iterable

from companion.errors import InputError

LARGEST = 1e15
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ \u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def check_size(name: str, value: float, place: str) -> None:
    if not abs(value) <= LARGEST:
        raise InputError(f"{place}: {name} is {value:g}; it must be below {LARGEST:g}")


def decimal_marks(cells: Iterable[str]) -> str:
    """The marks that these cells use for decimals beyond doubt: "1,5" shows one, "1,500" does not."""
    texts = (cell.strip().replace("−", "-") for cell in cells)
    matches = (_DECIMAL.fullmatch(text) for text in texts if not _GROUPED_OR_DECIMAL.fullmatch(text))
    return "".join(sorted({match[1] for match in matches if match}))


def parse_number(text: str, marks: str = "") -> float:
    """`marks` are the decimal marks seen around it. Raises ValueError with the cause and the cure."""
    plain = text.strip().replace("−", "-")
    if _GROUPED_OR_DECIMAL.fullmatch(plain):
        mark = plain[-4]
        if len(marks) > 1 or (not marks and mark == ","):
            raise ValueError(
                f"{text!r} may be {plain.replace(mark, '')} or {plain.replace(mark, '.')}; "
                "write it with a decimal point and no thousands mark"
            )
        plain = plain.replace(mark, "") if marks and marks != mark else plain
    elif grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    try:
        value = float(plain.replace(",", ".").replace("_", " "))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text[:40]!r} is not a number; write digits only, as in 12.5")
    return value
