"""Tells a log's format by its content, and finds the logs in a folder."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from companion.errors import InputError
from companion.formats.files import encoding_of
from companion.power.logfile import POWER_LOG_NAME
from companion.power.logs import dataflash, tabular, tlog, ulog
from companion.power.logs.track import ReadOptions, Track

_SUFFIXES = {".bin", ".log", ".tlog", ".ulg", ".csv"}


def find_logs(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for our own power logs anywhere below it, or else for the logs directly in it."""
    found: dict[Path, Path] = {}
    for path in paths:
        logs = [path]
        if path.is_dir():
            ours = [*path.rglob(POWER_LOG_NAME), *path.rglob("power-[0-9]*.csv")]
            logs = sorted(ours or filter(_is_log, path.iterdir()))
            if not logs:
                raise InputError(f"{path}: holds no power.csv and no flight log; name the log files")
        elif not path.is_file():
            raise InputError(
                f"{path}: {'not a regular file' if path.exists() else 'no such file'}; check the path"
            )
        for log in logs:
            found.setdefault(log.resolve(), log)
    return list(found.values())


def _is_log(path: Path) -> bool:
    """A Mac leaves a hidden twin of each file on a card."""
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith("._") and path.is_file()


def read_log(path: Path, options: ReadOptions) -> Track:
    try:
        return _read(path, options)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check that it is there and may be read") from None


def _read(path: Path, options: ReadOptions) -> Track:
    with path.open("rb") as file:
        start = file.read(2**16)
    text = start.decode(encoding_of(start), "replace")
    with np.errstate(all="ignore"):  # damaged records hold any bits at all
        if start.startswith(ulog.MAGIC):
            return ulog.read(path, options)
        if dataflash.MAGIC + b"\x80" in start and path.suffix.lower() != ".tlog":
            return dataflash.read_binary(path, options)
        if path.suffix.lower() == ".tlog" or re.match(rb"\0[\0-\x0f].{6}[\xfd\xfe]", start, re.DOTALL):
            return tlog.read(path, options)
        if re.search(r"^FMT, ?\d+,", text, re.MULTILINE):
            return dataflash.read_text(path, options)
        if path.suffix.lower() in (".bin", ".ulg") or (
            text.count("\ufffd") > len(text) / 5 and start[:2] != b"PK"
        ):
            raise InputError(
                f"{path}: no flight log, or its start is lost; give a .bin, .log, .tlog, .ulg or CSV file"
            )
        return tabular.read(path, text, options)
