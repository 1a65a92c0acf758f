"""What `plan` and `tour` say before a flight: the battery's answer, sorties, and the files written."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from companion.cli.common.exports import Files, write_exports
from companion.cli.common.flight_files import Flight, render
from companion.cli.common.output import print_table, printable
from companion.cli.common.progress import Progress
from companion.field.battery import Budget, budget
from companion.field.expected import Expected, expected_flight
from companion.field.sorties import MAX_SORTIES, Split, split
from companion.model.geo import travel
from companion.model.plan import Plan
from companion.model.route import DEFAULT_HEIGHT_M, Route, Waypoint
from companion.model.scenario import Scenario


@dataclass(frozen=True)
class Preflight:
    budget: Budget
    split: Split | None
    written: Sequence[Path]
    notes: Sequence[str]

    @property
    def can_be_flown(self) -> bool:
        if self.split is None:
            return True
        return not self.split.beyond_m and not any(sortie.plan.unserved for sortie in self.split.sorties)

    def document(self) -> dict[str, Any]:
        sorties = [
            {
                "from_m": sortie.from_m,
                "to_m": sortie.to_m,
                "length_m": sortie.scenario.length_m,
                "nodes": [node.id for node in sortie.scenario.nodes],
                "unserved": [miss._asdict() for miss in sortie.plan.unserved],
                **_budget_document(sortie.budget),
            }
            for sortie in (self.split.sorties if self.split else ())
        ]
        return {
            "battery": _budget_document(self.budget),
            "sorties": sorties,
            "out_of_reach": {"stretches_m": self.split.beyond_m, "nodes": self.split.left_out}
            if self.split and self.split.beyond_m
            else None,
            "written": [str(path) for path in self.written],
            "notes": list(self.notes),
        }

    def show(self) -> None:
        total = self.budget
        parts = {
            "the route": total.route_j,
            "the way home": total.return_j,
            "take-off and landing": total.vertical_j,
        }
        detail = ", ".join(
            f"{energy_j / 3600:.1f} for {part}" for part, energy_j in parts.items() if energy_j
        )
        print(f"\nIn all    {total.total_j / 3600:.1f} Wh in {total.duration_s / 60:.1f} min: {detail}")
        if total.share is None or total.battery_j is None:
            print("Battery   not known; give --battery-wh, or battery_wh in the aircraft file")
        else:
            verdict = "fits" if total.fits else "does NOT fit"
            print(
                f"Battery   {total.share:.0%} of {total.battery_j / 3600:g} Wh: "
                f"{verdict} with a reserve of {total.reserve_fraction:.0%}"
            )
        if self.split:
            _show_split(self.split)
        for note in self.notes:
            print(printable(f"Note: {note}"))
        for path in self.written:
            print(printable(f"Wrote {path}"))


def _expect(args: argparse.Namespace, scenario: Scenario, plan: Plan) -> Expected:
    if scenario.route is None:
        return Expected(scenario, plan)
    with Progress() as progress:
        return expected_flight(scenario, plan, args.jerk, progress.advance_speeds)


def preflight(
    args: argparse.Namespace,
    scenario: Scenario,
    plan: Plan,
    inputs: Sequence[Path | None],
    expected: Expected | None = None,
    only_nodes: bool = False,
) -> Preflight:
    """Writes the exports: of the whole flight if it fits, else of each sortie."""
    route = scenario.route or _due_north(scenario.length_m)
    expected = expected or _expect(args, scenario, plan)
    total, notes = budget(expected.scenario, expected.plan), list(scenario.notes)
    if expected.scenario.aircraft != scenario.aircraft:
        notes.append(
            f"{(expected.plan.energy_j - plan.energy_j) / 3600:.1f} Wh of the route's energy is for "
            f"ArduCopter's easing into ramps and corners, at a WPNAV_JERK of {args.jerk:g} (--jerk)"
        )
    parts = split(expected.scenario, route, expected.plan, only_nodes) if total.fits is False else None
    flights = [Flight(scenario, route, expected.plan, "", expected.unaided)]
    if parts:
        flights = [
            Flight(
                replace(s.scenario, aircraft=scenario.aircraft), s.scenario.route or route, s.plan, f"-{n}"
            )
            for n, s in enumerate(parts.sorties, 1)
        ]
        notes += _sortie_notes(scenario)
        if args.export and not flights:
            notes.append("nothing is exported, since no sortie fits the battery")
    files: Files = {}
    for flight in flights:
        contents, warnings = render(args, flight)
        files |= contents
        notes += warnings
    write_exports(files, [*inputs, *scenario.inputs])
    return Preflight(total, parts, list(files), list(dict.fromkeys(notes)))


def _sortie_notes(scenario: Scenario) -> Iterator[str]:
    if any(node.deadline_s is not None for node in scenario.nodes):
        yield "deadlines are kept only in the first sortie"
    if scenario.mission:
        yield "sorties keep the mission's waypoints, holds and speeds, but none of its other items"


def _due_north(length_m: float) -> Route:
    return Route(
        [Waypoint(0.0, 1.0, DEFAULT_HEIGHT_M), Waypoint(*travel(0.0, 1.0, 0.0, length_m), DEFAULT_HEIGHT_M)]
    )


def _budget_document(total: Budget) -> dict[str, Any]:
    return {
        "energy_wh": total.total_j / 3600,
        "route_wh": total.route_j / 3600,
        "return_wh": total.return_j / 3600,
        "takeoff_landing_wh": total.vertical_j / 3600,
        "duration_s": total.duration_s,
        "battery_wh": total.battery_j and total.battery_j / 3600,
        "share": total.share,
        "reserve_fraction": total.reserve_fraction,
        "fits": total.fits,
    }


def _show_split(parts: Split) -> None:
    rows = [
        (
            number,
            f"{sortie.from_m:,.0f} to {sortie.to_m:,.0f}",
            len(sortie.scenario.nodes),
            f"{sortie.budget.duration_s / 60:.1f}",
            f"{sortie.budget.total_j / 3600:.1f}",
            f"{sortie.budget.share:.0%}",
        )
        for number, sortie in enumerate(parts.sorties, 1)
    ]
    if rows:
        print()
        print_table(["sortie", "route (m)", "nodes", "min", "Wh", "battery"], rows)
    for number, sortie in enumerate(parts.sorties, 1):
        for miss in sortie.plan.unserved:
            print(printable(f"Not served in sortie {number}: {miss.node}: {miss.reason}"))
    if parts.beyond_m:
        cause = "Out of one battery's reach from home"
        cause = cause if len(rows) < MAX_SORTIES else f"{cause}, or past the limit of {MAX_SORTIES} sorties"
        stretches = ", ".join(f"{from_m:,.0f} to {to_m:,.0f} m" for from_m, to_m in parts.beyond_m)
        nodes = f", with {', '.join(parts.left_out)}" if parts.left_out else ""
        print(printable(f"{cause}: the route from {stretches}{nodes}"))
