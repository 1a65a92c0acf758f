"""Options that `fit` and `campaign` share."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from companion.errors import InputError
from companion.power.logs.read import find_logs
from companion.power.logs.tabular import COLUMNS
from companion.power.logs.track import ReadOptions
from companion.power.survey import Survey, survey_logs


def add_log_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="NAME=HEADER[*FACTOR]",
        help=f"where a CSV holds one of {', '.join(COLUMNS)}; may be repeated",
    )
    parser.add_argument("--battery", metavar="N[,N]", help="which battery monitors to add up, counted from 1")


def read_logs(paths: Sequence[Path], args: argparse.Namespace, fixed_wing: bool) -> Survey:
    columns = dict(map(_column, args.column))
    batteries = _batteries(args.battery)
    logs = find_logs(paths)
    size = sum(log.stat().st_size for log in logs)
    title = f"reading {len(logs)} logs"
    with tqdm(desc=title, total=size, unit="B", unit_scale=True, disable=None, leave=False) as bar:
        survey = survey_logs(logs, ReadOptions(columns, batteries, bar.update), fixed_wing)
    if not survey.used:
        raise InputError("\n".join(survey.skipped.values()))
    return survey


def _column(text: str) -> tuple[str, tuple[str, float]]:
    name, _, source = text.partition("=")
    header, star, factor = source.rpartition("*") if "*" in source else (source, "", "")
    try:
        scale = float(factor) if star else 1.0
    except ValueError:
        scale = 0.0
    if name.strip() not in COLUMNS or not header.strip() or not scale or not math.isfinite(scale):
        raise InputError(
            f"--column {text}: write NAME=HEADER or NAME=HEADER*FACTOR, with a NAME from {', '.join(COLUMNS)}"
        )
    return name.strip(), (header.strip(), scale)


def _batteries(text: str | None) -> tuple[int, ...]:
    try:
        return tuple(sorted({int(word) for word in text.split(",")})) if text else ()
    except ValueError:
        raise InputError(f"--battery {text}: write numbers, as in 1 or 1,2") from None
