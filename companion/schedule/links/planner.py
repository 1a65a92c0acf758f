"""The default scheduler for a scenario with rates by distance: choose whom to serve, then the flight."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from companion.model.node import Node
from companion.model.plan import Unserved
from companion.model.scenario import Scenario
from companion.schedule.core.candidate import Candidate
from companion.schedule.core.line import Line
from companion.schedule.core.ramps import snapped
from companion.schedule.links.geometry import Link, Rates, link_of
from companion.schedule.links.search import best_flight
from companion.schedule.offline.planner import plan_offline
from companion.schedule.sequencing.admission import (
    Admission,
    feasibility_test,
    infeasible_alone,
    left_out,
    readmitted,
)
from companion.schedule.validate import MAX_TIME_S

_QUICK_SECOND_CHANCES = 32
_FULL_SECOND_CHANCES = 4  # each costs a search
_TOO_WEAK = "its link carries next to nothing where the route passes; move the route, or fly lower"


def usable_links(scenario: Scenario, line: Line, nodes: Sequence[Node]) -> tuple[list[Link], list[Unserved]]:
    """The links of these nodes, which must each have a stretch on the line, and the nodes that have none."""
    if line.aircraft.max_accel_mps2:
        nodes = snapped(line, nodes)
    links = [link_of(scenario, node) for node in nodes]
    usable = []
    unserved = []
    for link, best in zip(links, Rates(links).best.tolist(), strict=True):
        if link.node.transfer_s < best * MAX_TIME_S or not link.table:
            usable.append(link)
        else:
            unserved.append(Unserved(link.node.id, _TOO_WEAK))
    return usable, unserved


def plan_with_rates(line: Line, usable: Sequence[Link]) -> Candidate:
    """The best flight found."""
    links = {link.node.id: link for link in usable}
    flights: dict[frozenset[str], Candidate] = {}

    def flight_for(some: Sequence[Node]) -> Candidate:
        names = frozenset(node.id for node in some)
        if names not in flights:
            chosen = [link for name, link in links.items() if name in names]
            if any(link.table for link in chosen):
                flights[names] = best_flight(line, chosen)
            else:
                discs = plan_offline(line, [link.node for link in chosen])
                missed_s = {name: links[name].node.transfer_s for name, _ in discs.unserved}
                flights[names] = discs._replace(missed_s=missed_s)
        return flights[names]

    # With its best rate all through its range a node is a disc, and what fails then fails for certain.
    bests = zip(usable, Rates(usable).best.tolist(), strict=True)
    hopeful = [replace(link.node, transfer_s=link.node.transfer_s / best) for link, best in bests]
    reasons = infeasible_alone(line, hopeful)
    possible = [node for node in hopeful if node.id not in reasons]

    top_mps = line.aircraft.max_speed_mps
    quick = Admission(
        partial(feasibility_test, line), top_mps, _QUICK_SECOND_CHANCES, drop_largest_first=True
    )
    likely = quick.of(possible)
    full = Admission(
        lambda some: flight_for(some).missed_s, top_mps, _FULL_SECOND_CHANCES, drop_largest_first=True
    )
    served = readmitted(possible, likely, full.of(likely), (quick.trial, full.trial))
    return flight_for(served)._replace(unserved=left_out(possible, likely, served, reasons))
