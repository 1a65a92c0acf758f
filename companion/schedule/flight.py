"""A finished flight with its radio turns, and the Plan that users get for it."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from companion.model.node import Node
from companion.model.plan import Loiter, Plan, ProfilePoint, Slot, Unserved
from companion.model.power import Floats
from companion.schedule.legs import loiter_airspeed_mps
from companion.schedule.line import Line
from companion.schedule.motion import Motion, energy_j, loitering
from companion.schedule.radio import serve
from companion.schedule.windows import Windows

_SHORTEST_SLOT_S = 1e-8

Record = TypeVar("Record", bound=tuple[Any, ...])


class Flight(NamedTuple):
    line: Line
    motion: Motion
    slots: list[Slot]
    unserved: list[Unserved]
    missed_s: dict[str, float]  # by how much, for each node that the radio failed


def judged(
    line: Line, motion: Motion, nodes: Sequence[Node], rows: Windows, urgency: Floats | None = None
) -> Flight:
    """Run the radio on this motion, and name the nodes that it fails."""
    service = serve(rows, rows.passes(motion), urgency)
    ids = np.array([node.id for node in nodes], object)[rows.node]
    turn, start_s, end_s = service.turns
    brief = (rows.transfer_s < 1e3 * _SHORTEST_SLOT_S) & (rows.transfer_s > 0)
    kept = (end_s - start_s >= _SHORTEST_SLOT_S) | brief[turn]
    slots = _records(Slot, ids[turn[kept]], start_s[kept], end_s[kept])
    reasons = {
        ids[row]: f"it finishes {by_s:.3g} s after its deadline" for row, by_s in service.late_s.items()
    }
    for row, by_s in service.short_s.items():
        reasons[ids[row]] = f"the aircraft leaves its range {by_s:.3g} s too early"
    missed_s = {ids[row]: by_s for row, by_s in (service.short_s | service.late_s).items()}
    return Flight(line, motion, slots, [Unserved(*pair) for pair in reasons.items()], missed_s)


def _records(kind: type[Record], *columns: np.ndarray) -> list[Record]:
    """Named tuples from columns, at a third of their constructor's cost."""
    return list(map(tuple.__new__, repeat(kind), zip(*(column.tolist() for column in columns), strict=True)))


def to_plan(flight: Flight, nodes: Sequence[Node], unserved: list[Unserved], warnings: list[str]) -> Plan:
    line, motion = flight.line, flight.motion
    unserved = unserved + flight.unserved
    if unserved:
        place = {node.id: (-node.priority, index) for index, node in enumerate(nodes)}
        unserved.sort(key=lambda miss: place[miss.node])
    profile = _records(ProfilePoint, *motion)
    loiters = [
        Loiter(profile[k].position_m, profile[k].t_s, profile[k + 1].t_s, loiter_airspeed_mps(line.aircraft))
        for k in np.flatnonzero(loitering(line, motion)).tolist()
    ]
    warnings = warnings + extrapolation(line, motion)
    return Plan(energy_j(line, motion), profile, flight.slots, unserved, warnings, loiters)


def extrapolation(line: Line, motion: Motion) -> list[str]:
    """A warning if the flight uses the power curve where no measurement supports it."""
    if not line.aircraft.speed_range_mps:
        return []
    circling = loitering(line, motion)
    steps = np.flatnonzero((np.diff(motion.t_s) > 0) & ~circling)
    legs = line.legs_from(motion.position_m[steps])
    ends_mps = np.sort([motion.speed_mps[steps], motion.speed_mps[steps + 1]], axis=0)
    calmest_mps = np.clip(legs.tail_mps, ends_mps[0], ends_mps[1])
    used_mps = legs.airspeed_mps(np.vstack([ends_mps, calmest_mps])).ravel()
    if circling.any():
        used_mps = np.append(used_mps, loiter_airspeed_mps(line.aircraft))
    low_mps, high_mps = line.aircraft.speed_range_mps
    if not len(used_mps) or (low_mps - 1e-3 <= used_mps.min() and used_mps.max() <= high_mps + 1e-3):
        return []
    return [
        f"the plan flies airspeeds from {used_mps.min():.2f} to {used_mps.max():.2f} m/s, but the power "
        f"curve was measured only from {low_mps:g} to {high_mps:g} m/s: energy outside that is extrapolated"
    ]
