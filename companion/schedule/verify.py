"""A last check of a finished plan against what was asked, sharing no decision with the schedulers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, repeat
from operator import itemgetter

import numpy as np

from companion.model.arrays import spans, sums
from companion.model.node import Node
from companion.model.plan import Plan
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, loitering
from companion.schedule.core.windows import windows_of
from companion.schedule.links.delivery import carried_s
from companion.schedule.links.geometry import Link, Rates

_SLACK = 1e-4  # seconds, metres and m/s
_RANGE_SLACK_M = 1e-3
_DELIVERY_SLACK = 5e-4  # of a node's bytes: the quadrature's error


def faults(line: Line, nodes: Sequence[Node], plan: Plan, links: Sequence[Link] = ()) -> Iterator[str]:
    """Every kind of rule that the plan breaks. `links` are those of the nodes whose rate may vary."""
    profile = SpeedProfile(*np.fromiter(chain.from_iterable(plan.profile), float).reshape(-1, 3).T.copy())
    yield from _profile_faults(line, profile)
    if unserved := {miss.node for miss in plan.unserved}:
        nodes = [node for node in nodes if node.id not in unserved]
    if varying := [link for link in links if link.table and link.node.id not in unserved]:
        yield from _delivery_faults(line, Rates(varying), plan, profile)
        names = {link.node.id for link in varying}
        nodes = [replace(node, transfer_s=0.0) if node.id in names else node for node in nodes]
    yield from _radio_faults(nodes, plan, profile)


def _delivery_faults(line: Line, rates: Rates, plan: Plan, profile: SpeedProfile) -> Iterator[str]:
    for node, sent_s in zip(rates.nodes, carried_s(line, rates, profile, plan.slots), strict=True):
        if sent_s < (1 - _DELIVERY_SLACK) * node.transfer_s:
            yield f"{node.id!r} delivers only {sent_s / node.transfer_s:.2%} of its bytes"


def _profile_faults(line: Line, profile: SpeedProfile) -> Iterator[str]:
    t_s, at_m, speed_mps = profile
    spent_s = np.diff(t_s)
    ends_mps = np.array([speed_mps[:-1], speed_mps[1:]])
    circling = loitering(line, profile)
    legs = line.legs_from((at_m[:-1] + at_m[1:]) / 2)
    flying = (spent_s > 0) & (np.diff(at_m) > 0)
    holds_m = np.array(list(line.holds_s), float)
    corners_m = np.array(list(line.corners_mps), float)
    held_s = profile.departure_s(holds_m) - profile.arrival_s(holds_m)
    excess = {
        "it does not span the route": [abs(at_m[0] - line.start_m), abs(at_m[-1] - line.end_m)],
        "it runs backwards": [-spent_s, -np.diff(at_m)],
        "distance and speed disagree": abs(np.diff(at_m) - ends_mps.mean(axis=0) * spent_s),
        "it is too fast": (ends_mps - legs.high_mps)[:, flying],
        "it is too slow": (legs.low_mps - ends_mps)[:, flying],
        "it cuts a hold short": np.array(list(line.holds_s.values())) - held_s,
    }
    if not line.aircraft.turn_radius_m:
        excess["it stops in the air"] = spent_s[circling & ~np.isin(at_m[:-1], holds_m)]
    if accel := line.aircraft.max_accel_mps2:
        turning = (
            (spent_s == 0) & (not line.can_stop) & np.isin(at_m[:-1], [*line.edges_m, *at_m[:-1][circling]])
        )
        excess["it accelerates too hard"] = (abs(np.diff(speed_mps)) - accel * spent_s)[~turning]
        if line.can_stop:
            excess["it does not start and end at rest"] = speed_mps[[0, -1]]
        corner_mps = speed_mps[np.searchsorted(at_m, corners_m)]
        excess["it takes a corner too fast"] = corner_mps - np.array(list(line.corners_mps.values()))
    yield from (fault for fault, by in excess.items() if not np.all(np.asarray(by) <= _SLACK))


def _radio_faults(nodes: Sequence[Node], plan: Plan, profile: SpeedProfile) -> Iterator[str]:
    windows = windows_of(nodes)
    index = {node.id: k for k, node in enumerate(nodes)}
    owner = np.fromiter(map(index.get, map(itemgetter(0), plan.slots), repeat(-1)), np.intp)
    start_s, end_s = (np.fromiter(map(itemgetter(column), plan.slots), float) for column in (1, 2))
    if np.any(start_s[1:] < end_s[:-1] - _SLACK) or np.any(end_s < start_s):
        yield "two nodes send at once"
    served = owner >= 0
    owner = owner[served]
    start_s = start_s[served]
    end_s = end_s[served]
    slot = np.arange(len(owner))
    last = np.zeros(len(nodes), np.intp)
    np.maximum.at(last, owner, slot)
    counts = np.bincount(windows.node, minlength=len(nodes))
    first = counts.cumsum() - counts
    done_s = end_s + np.where(last[owner] == slot, windows.compute_s[first[owner]], 0.0)
    # Each slot is held against every stretch of its node.
    pair, row = spans(first[owner], (first + counts)[owner])
    inside = windows.start_m[row] - _RANGE_SLACK_M <= profile.position_at(start_s)[pair]
    inside &= profile.position_at(done_s)[pair] <= windows.end_m[row] + _RANGE_SLACK_M
    sent_s = sums(owner, end_s - start_s, len(nodes))
    for fault, wronged in (
        ("is served out of range", owner[np.bincount(pair[inside], minlength=len(slot)) == 0]),
        ("misses its deadline", owner[done_s > windows.deadline_s[first[owner]] + _SLACK]),
        ("gets too little time", np.flatnonzero(sent_s < windows.transfer_s[first] - _SLACK)),
        ("is served after the flight", owner[done_s > profile.t_s[-1] + _SLACK]),
    ):
        if len(wronged):
            yield f"{nodes[wronged[0]].id!r} {fault}"
