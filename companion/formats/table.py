"""The one CSV reader: tables as people and spreadsheets save them, streamed a row at a time.

    with open_table(path, {"lat": ["latitude"], "id": ["name"]}, required=["lat"]) as table:
        for row in table:
            row.text("id"), row.number("lat")

Headers match without regard to case, spaces or punctuation, so "Radius (m)" is `radius_m`.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from companion.errors import InputError
from companion.formats.files import encoding_of
from companion.formats.numbers import decimal_marks, parse_number

MAX_LINE_CHARS = 2**17
MAX_TITLE_LINES = 100
_SAMPLE_ROWS = 500
_SEPARATORS = ",;\t| "
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_UNDECODED = re.compile("[\udc80-\udcff]")

Aliases = Mapping[str, Sequence[str]]
Skip = Callable[[InputError], None]  # told of a row with too many cells, which then does not end the reading


class Table:
    """`columns` maps each wanted name that the file has to its header as written; `unused` are the rest."""

    def __init__(
        self,
        source: str,
        lines: Iterator[str],
        aliases: Aliases,
        required: Collection[str],
        skip: Skip | None = None,
    ) -> None:
        self.source, self._skip = source, skip
        self._header_line, separator, self.header = _find_header(source, lines, aliases, required)
        self._index = _match(self.header, aliases)
        self._refuse_repeated_headers()
        self.columns = {name: self.header[index].strip() for name, index in self._index.items()}
        used = set(self._index.values())
        self.unused = [cell.strip() for at, cell in enumerate(self.header) if at not in used and cell.strip()]
        rows = self._split(lines, separator)
        sample = list(islice(rows, _SAMPLE_ROWS))
        self._rows = chain(sample, rows)
        marks = {name: decimal_marks(cells[at] for _, cells in sample) for name, at in self._index.items()}
        everywhere = "".join(sorted(set("".join(marks.values()))))
        self._marks = {name: found or everywhere for name, found in marks.items()}

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, line, cells) for line, cells in self._rows)

    def numbers(self, names: Sequence[str]) -> Iterator[list[float]]:
        """The quick way through a long file: these columns of each row, with NaN for a blank cell."""
        indices = [self._index[name] for name in names]
        plain = all("," not in self._marks[name] for name in names)
        for line, cells in self._rows:
            try:
                values = [float(cells[at]) for at in indices] if plain else None
            except ValueError:
                values = None
            if values is None or not math.isfinite(sum(values)):
                found = (Row(self, line, cells).number(name) for name in names)
                values = [math.nan if value is None else value for value in found]
            yield values

    def _refuse_repeated_headers(self) -> None:
        keys = [_key(cell) for cell in self.header]
        for index in self._index.values():
            if keys.count(keys[index]) > 1:
                raise InputError(
                    f"{self.source}, line {self._header_line}: two columns are called "
                    f"{self.header[index].strip()!r}; rename one"
                )

    def _split(self, lines: Iterator[str], separator: str) -> Iterator[tuple[int, list[str]]]:
        width = len(self.header)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        last_line = self._header_line
        try:
            for cells in reader:
                line, last_line = last_line + 1, self._header_line + reader.line_num
                if last_line > line and any(
                    cell.count(separator) >= width - 1 > 0 and "\n" in cell for cell in cells
                ):
                    raise InputError(f"{self.source}, line {line}: a quote runs on over other rows; close it")
                if not "".join(cells).strip() or cells == self.header:
                    continue
                if cells[0].startswith("#") and not "".join(cells[1:]).strip():
                    continue
                if len(cells) > width and "".join(cells[width:]).strip():
                    too_wide = InputError(
                        f"{self.source}, line {line}: {len(cells)} cells under {width} headers; "
                        f"put quotes around a cell that holds {separator!r}"
                    )
                    if self._skip is None:
                        raise too_wide
                    self._skip(too_wide)
                    continue
                yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))
        except csv.Error as error:
            raise InputError(
                f"{self.source}, line {last_line + 1}: {error}; look for an open quote"
            ) from None


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    line: int
    cells: Sequence[str]

    @property
    def place(self) -> str:
        return f"{self.table.source}, line {self.line}"

    def text(self, name: str) -> str:
        """The trimmed cell, or "" where the file has no such column."""
        cell = self.cells[self.table._index[name]].strip() if name in self.table._index else ""
        if byte := _UNDECODED.search(cell):
            raise InputError(
                f"{self.place}: byte 0x{ord(byte[0]) - 0xDC00:02X} is not UTF-8, and the file does not name "
                "its code page; save it as UTF-8"
            )
        return cell

    def number(self, name: str) -> float | None:
        """A finite number, or None for a blank cell ("", NA, null) or a column that the file lacks."""
        cell = self.text(name)
        if is_blank(cell):
            return None
        try:
            return parse_number(cell, self.table._marks[name])
        except ValueError as error:
            raise InputError(f"{self.place}, column {self.table.columns[name]!r}: {error}") from None


@contextmanager
def open_table(
    path: Path, aliases: Aliases, required: Collection[str] = (), skip: Skip | None = None
) -> Iterator[Table]:
    """The header is the first line with every required name (or, with none required, any wanted name).

    A name matches itself, else the first of its aliases that the file has.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    with file:
        start = file.peek(4)[:4]
        if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: a workbook or an archive, not text; save the sheet as CSV")
        # Bytes of a legacy code page do harm only in a cell that is used, so they are refused there.
        with io.TextIOWrapper(file, encoding_of(start), errors="surrogateescape") as text:
            yield Table(str(path), _lines(text, str(path)), aliases, required, skip)


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def match_names(names: Sequence[str], aliases: Aliases) -> dict[str, str]:
    """Which of `names` stands for each wanted name, by the same rules as a header."""
    return {name: names[index] for name, index in _match(names, aliases).items()}


def _lines(text: io.TextIOBase, source: str) -> Iterator[str]:
    try:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
            if len(line) == MAX_LINE_CHARS:
                raise InputError(
                    f"{source}, line {number}: over {MAX_LINE_CHARS} characters; is this a table?"
                )
            yield line.strip("\ufeff\x1a\x00")
    except UnicodeError:
        raise InputError(f"{source}: the text is cut short or damaged; save it again as UTF-8") from None


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def _match(header: Sequence[str], aliases: Aliases) -> dict[str, int]:
    at = {_key(cell): index for index, cell in enumerate(header)}
    found = {
        name: [at[key] for key in map(_key, (name, *others)) if key in at] for name, others in aliases.items()
    }
    return {name: indices[0] for name, indices in found.items() if indices}


def _find_header(
    source: str, lines: Iterable[str], aliases: Aliases, required: Collection[str]
) -> tuple[int, str, list[str]]:
    nearest: tuple[int, list[str]] = (-1, [])
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES), 1):
        if not line.strip():
            continue
        splits = {
            mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for mark in _SEPARATORS
        }
        if not 2 * len(_match(splits[" "], aliases)) > len(splits[" "]) or len(required) < 2:
            del splits[" "]  # a title may well mention the columns
        separator = max(splits, key=lambda mark: len(_match(splits[mark], aliases)))
        found = _match(splits[separator], aliases)
        if found and all(name in found for name in required):
            return number, separator, splits[separator]
        if len(found) > nearest[0]:
            nearest = len(found), splits[separator]
    if nearest[0] < 0:
        raise InputError(f"{source}: the file is empty")
    missing = [name for name in required or aliases if name not in _match(nearest[1], aliases)]
    seen = ", ".join(repr(cell.strip()[:30]) for cell in nearest[1][:12])
    raise InputError(
        f"{source}: no column for {', '.join(missing)} among {seen}; add a header line that names "
        f"{', '.join(required or aliases)}"
    )
