"""Separated text, cut into lines and cells within fixed limits."""

import csv
import io
from collections.abc import Callable, Iterator

from companion.errors import InputError

MAX_LINE_CHARS = 2**17
SEPARATORS = ",;\t| "


def lines_of(text: io.TextIOBase, source: str) -> Iterator[str]:
    try:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
            if len(line) == MAX_LINE_CHARS:
                raise InputError(
                    f"{source}, line {number}: over {MAX_LINE_CHARS} characters; is this a table?"
                )
            yield line.strip("\ufeff\x1a\x00")
    except UnicodeError:
        raise InputError(f"{source}: the text is cut short or damaged; save it again as UTF-8") from None


def split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def split_rows(
    source: str,
    lines: Iterator[str],
    separator: str,
    width: int,
    header_line: int,
    skip: Callable[[InputError], None] | None,
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts on, and with at least `width` cells.

    A row with more filled cells is refused, or handed to `skip`.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    last_line = header_line
    try:
        for cells in reader:
            line = last_line + 1
            last_line = header_line + reader.line_num
            if last_line > line and any(_holds_a_row(cell, separator, width) for cell in cells):
                raise InputError(f"{source}, line {line}: a quote runs on over other rows; close it")
            if len(cells) > width and "".join(cells[width:]).strip():
                too_wide = InputError(
                    f"{source}, line {line}: {len(cells)} cells under {width} headers; "
                    f"put quotes around a cell that holds {separator!r}"
                )
                if skip is None:
                    raise too_wide
                skip(too_wide)
                continue
            yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))
    except csv.Error as error:
        raise InputError(f"{source}, line {last_line + 1}: {error}; look for an open quote") from None


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    return width > 1 and "\n" in cell and cell.count(separator) >= width - 1
