"""Rates by distance, for algorithms and callers that know only a range with one rate."""

import math
from dataclasses import replace

import numpy as np

from companion.model.node import Node, Stretch, joined
from companion.model.plan import Plan, Slot
from companion.model.scenario import Scenario
from companion.schedule.core.line import scenario_line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.links.delivery import carried_s
from companion.schedule.links.geometry import Rates, has_rate_tables, link_of

_SAMPLES = np.linspace(0.0, 1.0, 200)  # on each side of a node's peak
_SAME_M = 1e-3


def at_best_rate(rates: Rates) -> list[Node]:
    """Each node with a table is served in one place, where its rate is greatest."""
    return [
        replace(node, stretches=((at_m, at_m),), transfer_s=node.transfer_s / best) if has_table else node
        for node, has_table, at_m, best in zip(
            rates.nodes, rates.has_table, rates.peak_m.tolist(), rates.best.tolist(), strict=True
        )
    ]


def at_sure_rate(rates: Rates) -> list[Node]:
    """Each node with a table gets a range about its peak, and the least rate in it.

    Of such ranges it is the one that carries most at a steady speed: its length times its rate is greatest.
    """
    nodes = list(rates.nodes)
    for index in np.flatnonzero(rates.has_table).tolist():
        node = nodes[index]
        peak_m = rates.peak_m[index]
        ends_m = next(stretch for stretch in node.stretches if stretch[1] >= peak_m)
        at_m = peak_m + np.outer(np.array(ends_m) - peak_m, _SAMPLES)
        piece = rates.piece_at(np.full(at_m.shape, index), at_m)
        sure = np.minimum.accumulate(rates.share(piece, at_m), axis=1)
        share = np.minimum.outer(sure[0], sure[1])
        carried = share * (at_m[1] - at_m[0][:, None])
        back, ahead = np.unravel_index(carried.argmax(), carried.shape)
        transfer_s = float(node.transfer_s / (rates.best[index] * share[back, ahead]))
        stretch = (float(at_m[0, back]), float(at_m[1, ahead]))
        nodes[index] = replace(node, stretches=(stretch,), transfer_s=transfer_s)
    return nodes


def transferred_s(
    scenario: Scenario, plan: Plan, from_s: float = -math.inf, to_s: float = math.inf
) -> dict[str, float]:
    """By node, how much of its `transfer_s` the plan's slots carry between two times."""
    slots = [Slot(name, max(start_s, from_s), min(end_s, to_s)) for name, start_s, end_s in plan.slots]
    slots = [slot for slot in slots if slot.end_s > slot.start_s]
    names = {slot.node for slot in slots}
    rates = Rates([link_of(scenario, node) for node in scenario.nodes if node.id in names and node.stretches])
    amounts_s = carried_s(scenario_line(scenario), rates, SpeedProfile(*np.array(plan.profile).T), slots)
    return {node.id: amount_s for node, amount_s in zip(rates.nodes, amounts_s.tolist(), strict=True)}


def as_planned(scenario: Scenario, plan: Plan) -> Scenario:
    """The scenario without rate tables, for a model that knows one rate a node.

    A node that had a table is in range where the plan serves it, and needs as long as its slots last.
    A flight that spreads that time otherwise than the plan does gets other rates.
    """
    if not has_rate_tables(scenario):
        return scenario
    profile = SpeedProfile(*np.array(plan.profile).T)
    served_m: dict[str, list[Stretch]] = {}
    served_s: dict[str, float] = {}
    for name, start_s, end_s in plan.slots:
        from_m, to_m = profile.position_at(np.array([start_s, end_s])).tolist()
        served_m.setdefault(name, []).append((from_m, max(from_m, to_m)))
        served_s[name] = served_s.get(name, 0.0) + end_s - start_s
    nodes = []
    for node in scenario.nodes:
        if node.id in scenario.reports and scenario.reports[node.id].rate_table:
            stretches = joined(served_m.get(node.id, ()), _SAME_M)
            node = replace(node, stretches=stretches, transfer_s=served_s.get(node.id, node.transfer_s))
        nodes.append(node)
    reports = {name: replace(report, rate_table=None) for name, report in scenario.reports.items()}
    return replace(scenario, nodes=nodes, reports=reports)
