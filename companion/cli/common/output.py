"""What every command prints and returns."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from companion.formats.remarks import collected_remarks

EXIT_DONE = 0
EXIT_BAD_INPUT = 2
EXIT_PARTLY_DONE = 3
EXIT_INTERRUPTED = 130

_REMARKS: ContextVar[Sequence[str]] = ContextVar("remarks", default=())


@contextmanager
def showing_remarks(as_json: bool) -> Iterator[None]:
    """What the readers remark on is printed at once, or else becomes `file_notes` in the JSON document."""

    def show(text: str) -> None:
        if not as_json:
            print(f"note: {printable(text)}", flush=True)

    with collected_remarks(show) as remarks:
        token = _REMARKS.set(remarks)
        try:
            yield
        finally:
            _REMARKS.reset(token)


def print_json(document: object) -> None:
    if isinstance(document, dict) and _REMARKS.get():
        document = {**document, "file_notes": _REMARKS.get()}
    print(json.dumps(document, allow_nan=False))


def printable(text: str) -> str:
    """Text from a user or a node, with terminal control characters spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
