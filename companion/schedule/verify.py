"""A last check of a finished plan against what was asked, sharing no decision with the schedulers."""

from collections.abc import Iterator, Sequence

import numpy as np

from companion.model.node import Node
from companion.model.plan import Plan
from companion.schedule.line import Line
from companion.schedule.motion import Motion, loitering

_SLACK = 1e-4  # seconds, metres and m/s
_RANGE_SLACK_M = 1e-3


def faults(line: Line, nodes: Sequence[Node], plan: Plan) -> Iterator[str]:
    """Every kind of rule that the plan breaks."""
    motion = Motion(*(np.array(column) for column in zip(*plan.profile, strict=True)))
    yield from _motion_faults(line, motion)
    unserved = {miss.node for miss in plan.unserved}
    yield from _radio_faults([node for node in nodes if node.id not in unserved], plan, motion)


def _motion_faults(line: Line, motion: Motion) -> Iterator[str]:
    t_s, at_m, speed_mps = motion
    spent_s, ends_mps, circling = (
        np.diff(t_s),
        np.array([speed_mps[:-1], speed_mps[1:]]),
        loitering(line, motion),
    )
    legs, flying = line.legs_from((at_m[:-1] + at_m[1:]) / 2), (spent_s > 0) & (np.diff(at_m) > 0)
    holds_m, corners_m = np.array(list(line.holds_s), float), np.array(list(line.corners_mps), float)
    held_s = motion.departure_s(holds_m) - motion.arrival_s(holds_m)
    excess = {
        "it does not span the route": [abs(at_m[0] - line.start_m), abs(at_m[-1] - line.end_m)],
        "it runs backwards": [-spent_s, -np.diff(at_m)],
        "distance and speed disagree": abs(np.diff(at_m) - ends_mps.mean(axis=0) * spent_s),
        "it is too fast": (ends_mps - legs.high_mps) * flying,
        "it is too slow": (legs.low_mps - ends_mps) * flying,
        "it cuts a hold short": np.array(list(line.holds_s.values())) - held_s,
    }
    if not line.aircraft.turn_radius_m:
        excess["it stops in the air"] = spent_s * (circling & ~np.isin(at_m[:-1], holds_m))
    if accel := line.aircraft.max_accel_mps2:
        turning = (
            (spent_s == 0) & (not line.can_stop) & np.isin(at_m[:-1], [*line.edges_m, *at_m[:-1][circling]])
        )
        excess["it accelerates too hard"] = (abs(np.diff(speed_mps)) - accel * spent_s) * ~turning
        excess["it does not start and end at rest"] = speed_mps[[0, -1]] * line.can_stop
        corner_mps = speed_mps[np.searchsorted(at_m, corners_m)]
        excess["it takes a corner too fast"] = corner_mps - np.array(list(line.corners_mps.values()))
    yield from (fault for fault, by in excess.items() if not np.all(np.asarray(by) <= _SLACK))


def _radio_faults(nodes: Sequence[Node], plan: Plan, motion: Motion) -> Iterator[str]:
    names = [slot.node for slot in plan.slots]
    start_s, end_s = np.array([slot[1:] for slot in plan.slots], float).reshape(-1, 2).T
    if np.any(start_s[1:] < end_s[:-1] - _SLACK) or np.any(end_s < start_s):
        yield "two nodes send at once"
    by_id, last = {node.id: node for node in nodes}, {name: k for k, name in enumerate(names)}
    done_s = end_s + [
        by_id[name].compute_s if name in by_id and last[name] == k else 0 for k, name in enumerate(names)
    ]
    sent_s = dict.fromkeys(by_id, 0.0)
    columns = (end_s - start_s, done_s, motion.position_at(start_s), motion.position_at(done_s))
    for name, lasts_s, until_s, from_m, to_m in zip(
        names, *(column.tolist() for column in columns), strict=True
    ):
        if not (node := by_id.get(name)):
            continue
        sent_s[name] += lasts_s
        if not any(a - _RANGE_SLACK_M <= from_m and to_m <= b + _RANGE_SLACK_M for a, b in node.stretches):
            yield f"{name!r} is served out of range"
        if node.deadline_s is not None and until_s > node.deadline_s + _SLACK:
            yield f"{name!r} misses its deadline"
    yield from (
        f"{node.id!r} gets too little time" for node in nodes if sent_s[node.id] < node.transfer_s - _SLACK
    )
    if np.any(done_s > motion.t_s[-1] + _SLACK):
        yield "a node is served after the flight"
