"""The default scheduler on board: a few orders of turns, none of them optimised, so its work is bounded."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from companion.model.node import Node
from companion.schedule.admit import Admission, hopeless, left_out, quick_trial
from companion.schedule.corridor import Corridor
from companion.schedule.flight import Flight, judged
from companion.schedule.line import Line
from companion.schedule.loiters import with_loiters
from companion.schedule.motion import ratio, stepped, sums
from companion.schedule.orders import guide_for, spread
from companion.schedule.radio import SLACK_S, Service, Turns, serve
from companion.schedule.readings import readings
from companion.schedule.rush import fastest, latest, rushes, slowest
from companion.schedule.windows import Passes, Windows

_FIRST_GRACE = 0.25  # of a node's mean time
_GRACES = 5
_BALANCINGS = 8
_REORDERINGS = 4
_LEAST_SHARE = 0.02  # of a node's transfer, for a stretch to be used at all


def hasty_flight(line: Line, nodes: Sequence[Node]) -> Flight:
    """For a line of one leg, with instant speed changes."""
    reasons, top_mps = hopeless(line, nodes), line.aircraft.max_speed_mps
    possible = [node for node in nodes if node.id not in reasons]
    served = likely = Admission(partial(quick_trial, line), top_mps, second_chances=len(nodes)).of(possible)
    if (flight := _serving(line, likely)).missed_s:
        served = Admission(lambda some: _serving(line, some).missed_s, top_mps, second_chances=0).of(likely)
        flight = _serving(line, served)
    return flight._replace(unserved=left_out(possible, likely, served, reasons))


def _serving(line: Line, nodes: Sequence[Node]) -> Flight:
    """The first flight that serves all, or else the one that misses by least."""
    tried = []
    for flight in _flights(with_loiters(line, nodes)[0], nodes):
        if not flight.missed_s:
            return flight
        tried.append(flight)
    return min(tried, key=lambda flight: sum(flight.missed_s.values()))


def _flights(line: Line, nodes: Sequence[Node]) -> Iterator[Flight]:
    for rows in readings(line, nodes):
        shared = rows if len(rows.node) == len(nodes) else _balanced(line, rows).used()
        guide = guide_for(line, shared)
        if rows.is_plain() and not line.holds_s:
            yield judged(line, guide, nodes, shared)
        passes = shared.passes(guide)
        if (corridor := Corridor(line, shared, _like_the_guide(line, shared, passes))).can_be_in_time:
            yield _flown(line, nodes, corridor, passes)
        for service in _extremes(line, rows):
            if (corridor := Corridor(line, rows, service.turns)).can_be_in_time:
                yield _flown(line, nodes, corridor, rows.passes(guide))
        yield judged(line, guide if line.can_stop else slowest(line), nodes, rows)
        if not line.can_stop and rows.has_deadlines():
            yield from _from_the_slowest(line, nodes, rows)


def _flown(line: Line, nodes: Sequence[Node], corridor: Corridor, guide: Passes) -> Flight:
    return judged(line, stepped(line, corridor.timing(guide)), nodes, corridor.sent)


def _from_the_slowest(line: Line, nodes: Sequence[Node], rows: Windows) -> Iterator[Flight]:
    """An aircraft that cannot wait needs turns that suit its flight, so each flight gives the next's."""
    last, motion = latest(rows, rows.passes(fastest(line))), slowest(line)
    for _ in range(_REORDERINGS):
        passes = rows.passes(motion)
        turns = serve(rows, passes, wait=True, latest=last.passes).turns
        flight = _flown(line, nodes, Corridor(line, rows, turns), passes)
        yield flight
        motion = flight.motion


def _like_the_guide(line: Line, rows: Windows, guide: Passes) -> Turns:
    """Turns that are in time if any are, for a copter and one range a node, and else near the guide's.

    Every row gets a deadline a little after the guide leaves it, so that a real one only takes precedence
    where it must. That grace grows until all can be met.
    """
    if not rows.has_deadlines():
        return serve(rows, guide, wait=True).turns
    rush, grace_s = rows.passes(fastest(line)), _FIRST_GRACE * (rows.transfer_s + rows.compute_s).mean()
    for _ in range(_GRACES):
        last = latest(rows._replace(deadline_s=np.minimum(rows.deadline_s, guide.leave_s + grace_s)), rush)
        if last.spare_s >= -SLACK_S:
            break
        grace_s = 2 * (grace_s - last.spare_s)
    else:
        last = latest(rows, rush)
    return serve(rows, guide, last.due_s, wait=True, latest=last.passes).turns


def _extremes(line: Line, rows: Windows) -> Iterator[Service]:
    """The services that the quick trial goes by."""
    if rows.has_deadlines():
        yield from rushes(line, rows)
    if not line.can_stop:
        yield serve(rows, rows.passes(slowest(line)), wait=True)


def _balanced(line: Line, rows: Windows) -> Windows:
    """Each transfer shared among its stretches, with less where others already slow the aircraft."""
    shares_s, whole_s = spread(rows).transfer_s, rows.whole_s()
    lengths_m = np.maximum(rows.end_m - rows.start_m, 1e-3)
    common_m = np.minimum.outer(rows.end_m, rows.end_m) - np.maximum.outer(rows.start_m, rows.start_m)
    np.fill_diagonal(common_m, lengths_m)
    crowding = np.maximum(common_m, 0.0) / np.outer(lengths_m, lengths_m)
    for _ in range(_BALANCINGS):
        weights = shares_s / np.maximum(crowding @ shares_s, 1 / line.legs.best_mps[0])
        shares = ratio(weights, sums(rows.node, weights)[rows.node])
        shares_s = whole_s * shares
    return rows.with_shares(shares_s * (shares >= _LEAST_SHARE))
