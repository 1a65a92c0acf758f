"""The answer for a job, for programs and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from companion.field.battery import Budget
from companion.field.savings import Saving
from companion.field.sorties import Split
from companion.field.tour import Tour
from companion.field.unaided import UnaidedMission
from companion.model.plan import Plan
from companion.model.plausible import source_caveat
from companion.model.route import Route
from companion.model.scenario import Scenario
from hw.mission import MissionItem


@dataclass(frozen=True)
class PlannedFlight:
    """One take-off and landing: the whole job, or one of its sorties."""

    sortie: int | None  # counted from 1; None for the whole job
    scenario: Scenario
    route: Route
    plan: Plan
    budget: Budget
    mission: Sequence[MissionItem]  # to upload
    unaided: UnaidedMission | None = None  # where the mission has speed items of ours


@dataclass(frozen=True)
class JobPlan:
    """All that `companion plan` and `companion tour` print and export."""

    scenario: Scenario  # as it was planned: thinned, with the payload, and for a tour with its route
    plan: Plan  # the least that the aircraft's limits allow; its `unserved` names every missed node
    budget: Budget  # of the job in one flight
    flights: Sequence[PlannedFlight]  # one if it fits, else the sorties, which may be none
    node_count: int
    split: Split | None = None
    tour: Tour | None = None  # its plan costs what ArduCopter is expected to take
    beyond_reach: Sequence[str] = ()  # the nodes that a tour left out, since no battery gets there
    stop_and_hover_j: float | None = None  # the whole flight with a hover at each node
    savings: Sequence[Saving] = ()
    crossings: Sequence[str] = ()  # a sentence for each keep-out area that a flight enters
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def complete(self) -> bool:
        """Whether the flights serve every node and fly all of the route, outside every keep-out area."""
        unserved = self.plan.unserved or any(flight.plan.unserved for flight in self.flights)
        return not unserved and not self.crossings and not (self.split and self.split.beyond_m)

    @property
    def headline(self) -> str:
        total = self.budget
        span = "from lift-off to landing" if self.scenario.route else "along the line"
        return (
            f"{total.total_j / 3600:.1f} Wh in {total.duration_s / 60:.1f} min {span} "
            f"(likely {total.low_j / 3600:.1f} to {total.high_j / 3600:.1f} Wh)"
        )

    @property
    def verdict(self) -> list[str]:
        """Whether the battery lasts, and then each thing that this answer rests on or leaves out."""
        total = self.budget
        if total.share is None or total.battery_j is None:
            lines = ["not known; give --battery-wh, or the battery in the aircraft file"]
        else:
            answer = "fits" if total.fits else "does NOT fit"
            but = ", but only in what could be counted" if total.fits and total.unpriced else ""
            lines = [
                f"{total.share:.0%} (up to {total.high_share:.0%}) of {total.battery_j / 3600:g} Wh: "
                f"{answer} with a reserve of {total.reserve_fraction:.0%}{but}"
            ]
        lines += [f"NOT counted: {item}" for item in total.unpriced]
        if caveat := source_caveat(self.scenario.aircraft):
            lines.append(f"This {caveat}")
        return lines

    def document(self) -> dict[str, Any]:
        """What the commands print with --json."""
        shown = self.tour.plan if self.tour else self.plan
        document = {**shown.document(), "warnings": [*shown.warnings, *self.warnings]}
        if self.tour:
            document["path_m"] = self.tour.path_m
            document["length_m"] = self.tour.length_m
            document["order"] = self.tour.order
            document["least_energy_j"] = self.plan.energy_j
        beyond_m = self.split.beyond_m if self.split else ()
        left_out = [*self.beyond_reach, *(self.split.left_out if self.split else ())]
        caveat = source_caveat(self.scenario.aircraft)
        return document | {
            "battery": {
                **_budget_document(self.budget),
                "curve_source": self.scenario.aircraft.source,
                "verdict": self.verdict,
                "stop_and_hover_wh": self.stop_and_hover_j and self.stop_and_hover_j / 3600,
            },
            "exported": [
                {
                    "energy_wh": alone.total.energy_j / 3600,
                    "duration_s": alone.total.duration_s,
                }
                for alone in (flight.unaided.prediction for flight in self.flights if flight.unaided)
            ],
            "sorties": [
                {
                    "from_m": sortie.from_m,
                    "to_m": sortie.to_m,
                    "length_m": sortie.scenario.length_m,
                    "nodes": [node.id for node in sortie.scenario.nodes],
                    "unserved": [miss._asdict() for miss in sortie.plan.unserved],
                    **_budget_document(sortie.budget),
                }
                for sortie in (self.split.sorties if self.split else ())
            ],
            "out_of_reach": {"stretches_m": beyond_m, "nodes": left_out} if beyond_m or left_out else None,
            "savings": [
                {"change": saving.change, "energy_wh": saving.energy_j / 3600, "share": saving.share}
                for saving in self.savings
            ],
            "notes": [
                *([f"the battery's answer {caveat}"] if caveat else []),
                *(f"not counted: {item}" for item in self.budget.unpriced),
                *self.notes,
            ],
        }


def _budget_document(total: Budget) -> dict[str, Any]:
    return {
        "energy_wh": total.total_j / 3600,
        "interval_wh": [total.low_j / 3600, total.high_j / 3600],
        "route_wh": total.route_j / 3600,
        "return_wh": total.return_j / 3600,
        "takeoff_landing_wh": total.vertical_j / 3600,
        "duration_s": total.duration_s,
        "route_s": total.route_s,
        "battery_wh": total.battery_j and total.battery_j / 3600,
        "share": total.share,
        "high_share": total.high_share,
        "reserve_fraction": total.reserve_fraction,
        "fits": total.fits,
        "unpriced": list(total.unpriced),
    }
