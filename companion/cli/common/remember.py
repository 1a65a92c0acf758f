"""`--remember`, for `plan` and `tour`: plan with the rates that earlier flights measured."""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from companion.formats.link_memory import HALF_LIFE_DAYS, LINKS_NAME, read_link_memory
from companion.formats.remarks import remark
from companion.model.geo import distance_and_course
from companion.model.reach import AnyScenario, with_rate_tables

_MOVED_M = 25.0  # more than a receiver's error: the node stands elsewhere, and has another link
_HALF_TRUSTED = 0.5
_MAX_NAMED = 5


def add_remember_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--remember",
        type=Path,
        metavar="DIR|FILE",
        help=f"use the rates that the service measured: its {LINKS_NAME}, or the folder that holds it",
    )


def with_remembered_rates(scenario: AnyScenario, args: argparse.Namespace) -> AnyScenario:
    """Each node on the map gets its measured table, and a remark says what was and was not used."""
    if args.remember is None:
        return scenario
    path = args.remember / LINKS_NAME if args.remember.is_dir() else args.remember
    memory = read_link_memory(path)
    tables = {}
    moved = []
    old = []
    for name, report in scenario.reports.items():
        known = memory.get(name)
        if known is None or (table := known.table) is None:
            continue
        if distance_and_course(known.lat, known.lon, report.site.lat, report.site.lon)[0] > _MOVED_M:
            moved.append(name)
            continue
        tables[name] = table
        if known.trust(time.time()) < _HALF_TRUSTED:
            old.append(name)
    names = dict.fromkeys([*(node.id for node in scenario.nodes), *scenario.unreached])
    unknown = [name for name in names if name not in tables and name not in moved]

    remark(f"{path}: measured rates are used for {len(tables)} of {len(names)} nodes")
    for some, finding in (
        (unknown, "not measured, or not given by a position, so planned as given"),
        (moved, f"measured over {_MOVED_M:g} m from their present place, so planned as given"),
        (old, f"measured over {HALF_LIFE_DAYS:g} days ago by the aircraft's clock, and may have changed"),
    ):
        if some:
            remark(f"{path}: {finding}: {_listed(some)}")
    return replace(with_rate_tables(scenario, tables), inputs=[*scenario.inputs, path])


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
