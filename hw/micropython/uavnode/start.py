"""Reads the settings, and runs what they ask for: a node, or a switch for a Pi."""

import sys

from . import board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .settings import Settings

gc: "Any" = __import__("gc")

_SETTINGS = "node.json"
_MAX_SETTINGS_BYTES = 4096


class _Values:
    """The settings without the code that checked them, which takes 7 kB of heap."""


def start() -> None:
    gc.threshold(2048)  # while compiling: or code ends up all over the heap, with no room for a buffer
    try:
        settings = _read_settings()
        if settings.switch:
            from .switch import Switch

            step = Switch(settings).step
        else:
            from .node import Node

            step = Node(settings, board.find_module("sensor")).step
    except ValueError as error:
        print(f"{_SETTINGS}: {error}", file=sys.stderr)
        board.restart(2)  # its card may be there at the next try
    except Exception as error:
        board.report(error)
        board.restart(1)
    gc.threshold(-1)
    try:
        while True:
            step()
    except Exception as error:
        board.report(error)
        board.restart(1)


def _read_settings() -> "Settings":
    from .settings import Settings

    try:
        with open(_SETTINGS, "rb") as file:
            data = file.read(_MAX_SETTINGS_BYTES)
    except OSError:
        raise ValueError("it is not in the current folder; write it with `companion provision`")
    if len(data) == _MAX_SETTINGS_BYTES:
        raise ValueError("it has 4 kB or more; write it with `companion provision`")
    try:
        text = str(data[3:] if data.startswith(b"\xef\xbb\xbf") else data, "utf-8")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError("it is not UTF-8; save it as UTF-8")
    values: Any = _Values()
    for name, value in Settings(text).__dict__.items():
        setattr(values, name, value)
    package = __name__.rpartition(".")[0]
    del sys.modules[package + ".settings"]
    delattr(sys.modules[package], "settings")
    return values  # type: ignore[no-any-return]
