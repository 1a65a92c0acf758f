"""A finished flight with its radio slots, and the Plan that users get for it."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from companion.model.arrays import Floats
from companion.model.node import Node
from companion.model.plan import Loiter, Plan, ProfilePoint, Slot, Unserved
from companion.schedule.core.edf import simulate
from companion.schedule.core.legs import loiter_airspeed_mps
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, energy_j, loitering
from companion.schedule.core.windows import Windows

_SHORTEST_SLOT_S = 1e-8
_BRIEF_TRANSFER_S = 1e-5  # a node with so little keeps its slots, however short
_SPEED_SLACK_MPS = 1e-3

Record = TypeVar("Record", bound=tuple[Any, ...])


class Candidate(NamedTuple):
    """A flight with its slots, which a search may keep or discard."""

    line: Line
    profile: SpeedProfile
    slots: list[Slot]
    unserved: list[Unserved]
    missed_s: dict[str, float]  # by how much, for each node that the radio failed


def evaluate(
    line: Line, profile: SpeedProfile, nodes: Sequence[Node], windows: Windows, urgency: Floats | None = None
) -> Candidate:
    """Runs the radio on this profile, and names the nodes that it fails."""
    channel = simulate(windows, windows.passes(profile), urgency)
    ids = np.array([node.id for node in nodes], object)[windows.node]
    slot, start_s, end_s = channel.slots
    brief = (windows.transfer_s < _BRIEF_TRANSFER_S) & (windows.transfer_s > 0)
    kept = (end_s - start_s >= _SHORTEST_SLOT_S) | brief[slot]
    slots = _records(Slot, ids[slot[kept]], start_s[kept], end_s[kept])
    reasons = {
        ids[row]: f"it finishes {by_s:.3g} s after its deadline" for row, by_s in channel.late_s.items()
    }
    for row, by_s in channel.short_s.items():
        reasons[ids[row]] = f"the aircraft leaves its range {by_s:.3g} s too early"
    missed_s = {ids[row]: by_s for row, by_s in (channel.short_s | channel.late_s).items()}
    return Candidate(line, profile, slots, [Unserved(*pair) for pair in reasons.items()], missed_s)


def _records(kind: type[Record], *columns: np.ndarray) -> list[Record]:
    """Named tuples from columns, at a third of their constructor's cost."""
    return list(map(tuple.__new__, repeat(kind), zip(*(column.tolist() for column in columns), strict=True)))


def to_plan(
    candidate: Candidate, nodes: Sequence[Node], unserved: list[Unserved], warnings: list[str]
) -> Plan:
    """Unserved nodes are listed by falling priority, then in the order of `nodes`."""
    line = candidate.line
    profile = candidate.profile
    unserved = unserved + candidate.unserved
    if unserved:
        place = {node.id: (-node.priority, index) for index, node in enumerate(nodes)}
        unserved.sort(key=lambda miss: place[miss.node])
    points = _records(ProfilePoint, *profile)
    loiters = [
        Loiter(points[k].position_m, points[k].t_s, points[k + 1].t_s, loiter_airspeed_mps(line.aircraft))
        for k in np.flatnonzero(loitering(line, profile)).tolist()
    ]
    warnings = warnings + extrapolation(line, profile)
    return Plan(energy_j(line, profile), points, candidate.slots, unserved, warnings, loiters)


def extrapolation(line: Line, profile: SpeedProfile) -> list[str]:
    """A warning if the flight uses the power curve where no measurement supports it."""
    if not line.aircraft.speed_range_mps:
        return []
    circling = loitering(line, profile)
    steps = np.flatnonzero((np.diff(profile.t_s) > 0) & ~circling)
    legs = line.legs_from(profile.position_m[steps])
    ends_mps = np.sort([profile.speed_mps[steps], profile.speed_mps[steps + 1]], axis=0)
    calmest_mps = np.clip(legs.tail_mps, ends_mps[0], ends_mps[1])
    used_mps = legs.airspeed_mps(np.vstack([ends_mps, calmest_mps])).ravel()
    if circling.any():
        used_mps = np.append(used_mps, loiter_airspeed_mps(line.aircraft))
    low_mps, high_mps = line.aircraft.speed_range_mps
    if ((low_mps - _SPEED_SLACK_MPS <= used_mps) & (used_mps <= high_mps + _SPEED_SLACK_MPS)).all():
        return []
    return [
        f"the plan flies airspeeds from {used_mps.min():.2f} to {used_mps.max():.2f} m/s, but the power "
        f"curve was measured only from {low_mps:g} to {high_mps:g} m/s: energy outside that is extrapolated"
    ]
