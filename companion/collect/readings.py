"""The numeric columns of a node's table, whose headers are not known beforehand."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from companion.formats.numbers import decimal_marks, parse_number

_SAMPLE_ROWS = 200
_SAMPLE_CHARS = 2**20
_SEPARATORS = ";\t,|"  # the first wins a tie: a comma may also be a decimal mark


def readings(text: str) -> Iterator[tuple[str, float]]:
    """Each cell under the header, with its column's name. One that is not a number is NaN."""
    samples = {mark: list(islice(_rows(text[:_SAMPLE_CHARS], mark), _SAMPLE_ROWS)) for mark in _SEPARATORS}
    layouts = {mark: _layout(rows) for mark, rows in samples.items() if rows}
    if not layouts:
        return
    separator = max(layouts, key=lambda mark: layouts[mark][0])
    header_at = layouts[separator][1]
    sample = samples[separator]
    names = _names(sample[header_at])
    columns = [[row[at] for row in sample[header_at + 1 :] if at < len(row)] for at in range(len(names))]
    everywhere = decimal_marks(cell for column in columns for cell in column)
    marks = [
        decimal_marks(column) or everywhere or ("," if separator == ";" and "," in "".join(column) else "")
        for column in columns
    ]
    for row in islice(_rows(text, separator), header_at + 1, None):
        for name, cell, mark in zip(names, row, marks, strict=False):
            yield name, _number(cell, mark)


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return (row for row in rows if "".join(row).strip())


def _layout(rows: Sequence[Sequence[str]]) -> tuple[tuple[int, ...], int]:
    """How well these rows make a table, and which is its header: the fullest above the first numbers."""
    numeric = {at for at, row in enumerate(rows) if any(math.isfinite(_number(cell, ".")) for cell in row)}
    start = min(numeric, default=len(rows) - 1)
    width, count = Counter(len(row) for row in reversed(rows[start:])).most_common(1)[0]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    first = min((at for at in numeric if len(rows[at]) == width), default=start)
    named = [at for at in range(first) if at not in numeric and 2 * filled[at] > width]
    return (bool(numeric), bool(named), width > 1, count), max(named, key=filled.__getitem__, default=first)


def _names(header: Sequence[str]) -> list[str]:
    """A name that comes again is numbered, so that two columns are never mixed."""
    seen: Counter[str] = Counter()
    names = []
    for name in map(str.strip, header):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _number(cell: str, marks: str) -> float:
    if "," not in marks:  # the usual case, and several times quicker
        with suppress(ValueError):
            return float(cell)
    try:
        return parse_number(cell, marks)
    except ValueError:
        return math.nan
