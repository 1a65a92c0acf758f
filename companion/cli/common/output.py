"""What every command prints and returns."""

import json
from collections.abc import Iterable, Sequence

EXIT_DONE = 0
EXIT_BAD_INPUT = 2
EXIT_PARTLY_DONE = 3
EXIT_INTERRUPTED = 130


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False))


def printable(text: str) -> str:
    """Text from a user or a node, with terminal control characters spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
