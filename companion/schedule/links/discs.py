"""Rates by distance, for algorithms and models that know only a range with one rate."""

from dataclasses import replace

import numpy as np

from companion.model.aircraft import Aircraft
from companion.model.arrays import Floats
from companion.model.node import Node
from companion.model.scenario import Scenario
from companion.schedule.core.legs import one_leg
from companion.schedule.links.geometry import Rates, has_rate_tables, link_of
from companion.schedule.validate import MAX_TIME_S

_SAMPLES = np.linspace(0.0, 1.0, 48) ** 1.5  # on each side of a node's peak
_MIN_SHARE = 0.01
_HOVERING_SHARE = 0.98  # a hover is held near enough to the peak to have this much of its rate


def with_sure_rates(scenario: Scenario, hovering: bool = False) -> Scenario:
    """The scenario without rate tables, such that any flight that serves its nodes serves the true ones.

    A node that had a table gets a range about its peak, and the time that the least rate in it needs.
    With `hovering`, that range is only the peak's surroundings.
    """
    if not has_rate_tables(scenario):
        return scenario
    links = [link_of(scenario, node) for node in scenario.nodes if node.stretches]
    links = [link for link in links if link.table]
    sure = at_sure_rate(Rates(links), scenario.aircraft, _HOVERING_SHARE if hovering else _MIN_SHARE)
    changed = {node.id: node for node in sure}
    return replace(
        scenario,
        nodes=[changed.get(node.id, node) for node in scenario.nodes],
        reports={name: replace(report, rate_table=None) for name, report in scenario.reports.items()},
    )


def at_best_rate(rates: Rates) -> list[Node]:
    """Each node with a table is served in one place, where its rate is greatest."""
    nodes = list(rates.nodes)
    for index in np.flatnonzero(rates.has_table).tolist():
        peak_m = float(rates.peak_m[index])
        transfer_s = float(nodes[index].transfer_s / rates.best[index])
        nodes[index] = replace(nodes[index], stretches=((peak_m, peak_m),), transfer_s=transfer_s)
    return nodes


def at_sure_rate(rates: Rates, aircraft: Aircraft, min_share: float = _MIN_SHARE) -> list[Node]:
    """Each node with a table gets the range about its peak that is cheapest to serve at its least rate."""
    nodes = list(rates.nodes)
    for index in np.flatnonzero(rates.has_table).tolist():
        node = nodes[index]
        if not node.transfer_s < rates.best[index] * MAX_TIME_S:
            nodes[index] = replace(node, stretches=())
            continue
        peak_m = rates.peak_m[index]
        ends_m = next(stretch for stretch in node.stretches if stretch[1] >= peak_m)
        at_m = peak_m + np.outer(np.array(ends_m) - peak_m, _SAMPLES)  # a row backwards, and one ahead
        piece = rates.piece_at(np.full(at_m.shape, index), at_m)
        sure = np.minimum.accumulate(rates.share(piece, at_m), axis=1)
        share = np.minimum.outer(sure[0], sure[1])
        lengths_m = at_m[1] - at_m[0][:, None]
        needs_s = node.transfer_s / (rates.best[index] * np.maximum(share, _MIN_SHARE))
        cost = np.where(share >= min_share, _slowing_cost(aircraft, lengths_m, needs_s), np.inf)
        back, ahead = np.unravel_index(cost.argmin(), cost.shape)
        stretch = (float(at_m[0, back]), float(at_m[1, ahead]))
        nodes[index] = replace(node, stretches=(stretch,), transfer_s=float(needs_s[back, ahead]))
    return nodes


def _slowing_cost(aircraft: Aircraft, lengths_m: Floats, needs_s: Floats) -> Floats:
    """Ranks ranges by the energy that slowing adds. Where none is needed, the most to spare is best.

    A fixed wing cannot slow at will, so its best range is the one that allows the greatest speed.
    """
    speed_mps = lengths_m / needs_s
    if aircraft.fixed_wing:
        return -speed_mps
    cruise_mps = float(one_leg(aircraft).best_mps[0])
    metre_j = aircraft.power.watts(cruise_mps) / cruise_mps
    extra_j = needs_s * aircraft.power.watts(np.minimum(speed_mps, cruise_mps)) - metre_j * lengths_m
    return np.where(speed_mps < cruise_mps, extra_j, -speed_mps)
