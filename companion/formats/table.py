"""Tables as people and spreadsheets save them: CSV, streamed a row at a time, and workbooks.

    with open_table(path, {"lat": ["latitude"], "id": ["name"]}, required=["lat"]) as table:
        for row in table:
            row.text("id"), row.number("lat")

Headers match without regard to case, accents, spaces or punctuation, so "Radius (m)" is `radius_m`.
"""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Protocol

from companion.errors import InputError
from companion.formats.code_pages import guess_code_page
from companion.formats.csv_text import SEPARATORS, lines_of, split_line, split_rows
from companion.formats.files import encoding_of, read_bytes
from companion.formats.numbers import decimal_marks, parse_number
from companion.formats.units import split_unit
from companion.formats.workbook import MAX_WORKBOOK_BYTES, NumberCell, is_packed, sheets

MAX_TITLE_LINES = 100
_SAMPLE_ROWS = 500
_SAMPLE_BYTES = 2**16
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_FIGURE = re.compile(r"[-+]?[\d.,]+")
_UNDECODED = re.compile("[\udc80-\udcff]")
_PASTED = str.maketrans("\u00a0\u202f", "  ", "\u200b\u200e\u200f\u2060\ufeff")  # no-break and unseen spaces

Aliases = Mapping[str, Sequence[str]]
Cells = Sequence[str]
Skip = Callable[[InputError], None]  # told of a row with too many cells, which then does not end the reading


class Columns(Protocol):
    """What a reader looks for in a header."""

    def match(self, header: Cells, sample: Sequence[Cells] = ()) -> dict[str, int]:
        """The index of each wanted column. `sample` holds the first rows, once the header is known."""

    def lacks(self, found: Collection[str]) -> list[str]:
        """What a header with these columns still needs."""

    @property
    def cure(self) -> str:
        """What to tell the user when no line is such a header."""


@dataclass(frozen=True)
class _ByAlias:
    """A name matches itself, else the first of its aliases that the header has."""

    aliases: Aliases
    required: Collection[str]

    def match(self, header: Cells, sample: Sequence[Cells] = ()) -> dict[str, int]:
        index_of = {fold(cell): index for index, cell in enumerate(header)}
        found = {}
        for name, others in self.aliases.items():
            keys = [key for key in map(fold, (name, *others)) if key in index_of]
            if keys:
                found[name] = index_of[keys[0]]
        return found

    def lacks(self, found: Collection[str]) -> list[str]:
        if not self.required and not found:
            return list(self.aliases)
        return [name for name in self.required if name not in found]

    @property
    def cure(self) -> str:
        return f"add a header line that names {', '.join(self.required or self.aliases)}"


class Table:
    """The rows under a header.

    `columns` maps each wanted name that the file has to its header as written; `unused` are the other
    headers. `code_page` is set where the text was not Unicode and its code page had to be guessed.
    """

    def __init__(
        self,
        source: str,
        header: tuple[int, list[str]],
        rows: Iterator[tuple[int, list[str]]],
        wanted: Columns,
        row_word: str = "line",
    ) -> None:
        self.source = source
        self.row_word = row_word
        self.code_page: str | None = None
        header_line, self.header = header
        rows = (row for row in rows if self._holds_data(row[1]))
        sample = list(islice(rows, _SAMPLE_ROWS))
        self._rows = chain(sample, rows)
        self._index = wanted.match(self.header, [cells for _, cells in sample])
        if wanted.lacks(self._index):
            raise _no_header(source, self.header, wanted.lacks(self._index), wanted)
        self._refuse_repeated_headers(header_line)
        self.columns = {name: self.header[index].strip() for name, index in self._index.items()}
        others = (cell.strip() for at, cell in enumerate(self.header) if at not in self._index.values())
        self.unused = [cell for cell in others if cell]
        marks = {name: _marks(cells[at] for _, cells in sample) for name, at in self._index.items()}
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

    def _holds_data(self, cells: Cells) -> bool:
        if not "".join(cells).strip() or cells == self.header:
            return False
        is_comment = cells[0].startswith("#") and not "".join(cells[1:]).strip()
        return not is_comment

    def _refuse_repeated_headers(self, header_line: int) -> None:
        keys = [fold(cell) for cell in self.header]
        for index in self._index.values():
            if keys.count(keys[index]) > 1:
                raise InputError(
                    f"{self.source}, {self.row_word} {header_line}: two columns are called "
                    f"{self.header[index].strip()!r}; rename one"
                )


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table, read by the names of its columns."""

    table: Table
    line: int
    cells: Cells

    @property
    def place(self) -> str:
        return f"{self.table.source}, {self.table.row_word} {self.line}"

    def text(self, name: str) -> str:
        """The trimmed cell, or "" where the file has no such column."""
        cell = self.cells[self.table._index[name]] if name in self.table._index else ""
        if cell.isascii():
            return cell.strip()
        if byte := _UNDECODED.search(cell):
            raise InputError(
                f"{self.place}: byte 0x{ord(byte[0]) - 0xDC00:02X} is not UTF-8, and the file's code page "
                "cannot be told; save it as UTF-8"
            )
        return cell.translate(_PASTED).strip()

    def marks(self, name: str) -> str:
        """The decimal marks that this cell may use, as `parse_number` takes them."""
        is_typed = isinstance(self.cells[self.table._index[name]], NumberCell)
        return "." if is_typed else self.table._marks[name]

    def number(self, name: str) -> float | None:
        """A finite number, or None for a blank cell ("", NA, null) or a column that the file lacks."""
        cell = self.text(name)
        if is_blank(cell):
            return None
        try:
            return parse_number(cell, self.marks(name))
        except ValueError as error:
            raise self.refusal(name, error) from None

    def refusal(self, name: str, cause: object) -> InputError:
        return InputError(f"{self.place}, column {self.table.columns[name]!r}: {cause}")


@contextmanager
def open_table(
    path: Path, aliases: Aliases, required: Collection[str] = (), skip: Skip | None = None
) -> Iterator[Table]:
    """The header is the first line with every required name (or, with none required, any wanted name)."""
    with open_sheet(path, _ByAlias(aliases, required), skip=skip) as table:
        yield table


@contextmanager
def open_sheet(
    path: Path,
    wanted: Columns,
    sheet: str | None = None,
    encoding: str | None = None,
    skip: Skip | None = None,
) -> Iterator[Table]:
    """`sheet` chooses in a workbook, by name or by number from 1. `encoding` overrules the guess."""
    try:
        file = path.open("rb", buffering=_SAMPLE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    with file:
        assert isinstance(file, io.BufferedReader)
        start = file.peek(_SAMPLE_BYTES)
        if is_packed(start):
            yield _workbook_table(path, wanted, sheet)
            return
        code_page = None
        if encoding is None and encoding_of(start) == "utf-8-sig":
            code_page = guess_code_page(start)
        chosen = _known_encoding(encoding) if encoding else code_page or encoding_of(start)
        # A byte that cannot be decoded does harm only in a cell that is used, so it is refused there.
        with io.TextIOWrapper(file, chosen, errors="surrogateescape") as text:
            table = _text_table(str(path), lines_of(text, str(path)), wanted, skip)
            table.code_page = code_page
            yield table


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


@lru_cache(maxsize=2048)
def fold(header: str) -> str:
    """What is left of a header without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header.casefold()))


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {name!r} is not known; write it as cp1250 or shift_jis") from None


def _marks(cells: Iterable[str]) -> str:
    return decimal_marks(split_unit(cell)[0] for cell in cells if not isinstance(cell, NumberCell))


def _text_table(source: str, lines: Iterator[str], wanted: Columns, skip: Skip | None) -> Table:
    separators: dict[int, str] = {}

    def candidates() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(lines, 1):
            separators[number] = _separator(line, wanted)
            yield number, split_line(line, separators[number])

    number, header = _find_header(source, candidates(), wanted)
    rows = split_rows(source, lines, separators[number], len(header), number, skip)
    return Table(source, (number, header), rows, wanted)


def _separator(line: str, wanted: Columns) -> str:
    """The one that makes the most of this line's cells wanted headers."""
    matches = {mark: len(wanted.match(split_line(line, mark))) for mark in SEPARATORS}
    mostly_headers = 2 * matches[" "] > len(split_line(line, " "))
    has_other_mark = any(mark in line for mark in SEPARATORS if mark != " ")
    if not mostly_headers or has_other_mark or matches[" "] < 2:
        del matches[" "]  # a title may well mention the columns
    return max(matches, key=lambda mark: (matches[mark], line.count(mark)))


def _workbook_table(path: Path, wanted: Columns, choice: str | None) -> Table:
    every = dict(sheets(read_bytes(path, MAX_WORKBOOK_BYTES), str(path)))
    names = [
        name
        for number, name in enumerate(every, 1)
        if choice is None
        or choice.casefold() == name.casefold()
        or (choice == str(number) and choice not in every)
    ]
    if not names:
        raise InputError(f"{path}: has no sheet {choice!r}; choose among {', '.join(map(repr, every))}")
    tables = {}
    refusals = []
    for name in sorted(names, key=lambda name: -len(every[name])):  # the longest is the likeliest meant
        source = f"{path}, sheet {name!r}" if len(every) > 1 else str(path)
        rows = enumerate(every[name], 1)
        try:
            tables[name] = Table(source, _find_header(source, rows, wanted), rows, wanted, "row")
        except InputError as error:
            refusals.append(error)
    if len(tables) > 1:
        listed = ", ".join(repr(name) for name in names if name in tables)
        raise InputError(f"{path}: the sheets {listed} each hold such a table; choose one with --sheet NAME")
    if not tables:
        raise refusals[0]
    return tables.popitem()[1]


def _find_header(
    source: str, rows: Iterator[tuple[int, list[str]]], wanted: Columns
) -> tuple[int, list[str]]:
    """Reads up to the header. A refusal shows the row that came nearest to being one."""
    nearest: list[str] = []
    best_score = (False, -1)
    for number, cells in islice(rows, MAX_TITLE_LINES):
        filled = sum(1 for cell in cells if cell.strip())
        if not filled:
            continue
        found = wanted.match(cells)
        if not wanted.lacks(found):
            return number, cells
        is_all_words = filled > 1 and not any(_FIGURE.fullmatch(cell.strip()) for cell in cells)
        if (is_all_words, len(found)) > best_score:
            best_score = (is_all_words, len(found))
            nearest = cells
    if not nearest:
        raise InputError(f"{source}: the file is empty")
    raise _no_header(source, nearest, wanted.lacks(wanted.match(nearest)), wanted)


def _no_header(source: str, cells: Cells, missing: Sequence[str], wanted: Columns) -> InputError:
    seen = ", ".join(repr(cell.strip()[:30]) for cell in cells[:60] if cell.strip())
    return InputError(f"{source}: no column for {', '.join(missing)} among {seen}; {wanted.cure}")
