"""The default scheduler on board: a heuristic whose work is bounded.

It runs no optimiser. It tries a few orders of slots, flies each by a taut string (corridor.py), and takes the
first that serves all.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from companion.model.arrays import ratio, sums
from companion.model.node import Node
from companion.schedule.core.candidate import Candidate, evaluate
from companion.schedule.core.edf import SLACK_S, ChannelSchedule, Slots, simulate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import stepped
from companion.schedule.core.windows import Passes, Windows
from companion.schedule.online.corridor import Corridor
from companion.schedule.sequencing.admission import Admission, feasibility_test, infeasible_alone, left_out
from companion.schedule.sequencing.feasibility import backward_pass, fastest, full_speed_schedules, slowest
from companion.schedule.sequencing.loiters import with_loiters
from companion.schedule.sequencing.orders import relaxed_optimum, spread
from companion.schedule.sequencing.stretch_choice import stretch_assignments

# These bound the work, and were tuned on benchmarks/schedule.py.
_FIRST_GRACE = 0.25  # of a node's mean time
_GRACES = 5
_BALANCINGS = 8
_REORDERINGS = 4
_MIN_SHARE = 0.02  # of a node's transfer, for a stretch to be used at all
_SHORTEST_M = 1e-3


def plan_online(line: Line, nodes: Sequence[Node]) -> Candidate:
    """For a line of one leg, with instant speed changes."""
    reasons = infeasible_alone(line, nodes)
    top_mps = line.aircraft.max_speed_mps
    possible = [node for node in nodes if node.id not in reasons]
    served = likely = Admission(partial(feasibility_test, line), top_mps, second_chances=len(nodes)).of(
        possible
    )
    if (candidate := _serving(line, likely)).missed_s:
        served = Admission(lambda some: _serving(line, some).missed_s, top_mps, second_chances=0).of(likely)
        candidate = _serving(line, served)
    return candidate._replace(unserved=left_out(possible, likely, served, reasons))


def _serving(line: Line, nodes: Sequence[Node]) -> Candidate:
    """The first flight that serves all, or else the one that misses by least."""
    tried = []
    for candidate in _candidates(with_loiters(line, nodes)[0], nodes):
        if not candidate.missed_s:
            return candidate
        tried.append(candidate)
    return min(tried, key=lambda candidate: sum(candidate.missed_s.values()))


def _candidates(line: Line, nodes: Sequence[Node]) -> Iterator[Candidate]:
    """The likeliest to be cheap first, and the likeliest to serve all last."""
    for windows in stretch_assignments(line, nodes):
        shared = windows if len(windows.node) == len(nodes) else _balanced(line, windows).used()
        relaxed = relaxed_optimum(line, shared)
        if windows.is_plain() and not line.holds_s:
            yield evaluate(line, relaxed, nodes, shared)
        passes = shared.passes(relaxed)
        if (corridor := Corridor(line, shared, _like_the_relaxed(line, shared, passes))).can_be_in_time:
            yield _flown(line, nodes, corridor, passes)
        for channel in _extremes(line, windows):
            if (corridor := Corridor(line, windows, channel.slots)).can_be_in_time:
                yield _flown(line, nodes, corridor, windows.passes(relaxed))
        yield evaluate(line, relaxed if line.can_stop else slowest(line), nodes, windows)
        if not line.can_stop and windows.has_deadlines():
            yield from _from_the_slowest(line, nodes, windows)


def _flown(line: Line, nodes: Sequence[Node], corridor: Corridor, relaxed: Passes) -> Candidate:
    return evaluate(line, stepped(line, corridor.timing(relaxed)), nodes, corridor.sent)


def _from_the_slowest(line: Line, nodes: Sequence[Node], windows: Windows) -> Iterator[Candidate]:
    """An aircraft that cannot wait needs slots that suit its flight, so each flight gives the next's."""
    last = backward_pass(windows, windows.passes(fastest(line)))
    profile = slowest(line)
    for _ in range(_REORDERINGS):
        passes = windows.passes(profile)
        slots = simulate(windows, passes, wait=True, latest=last.passes).slots
        candidate = _flown(line, nodes, Corridor(line, windows, slots), passes)
        yield candidate
        profile = candidate.profile


def _like_the_relaxed(line: Line, windows: Windows, relaxed: Passes) -> Slots:
    """Slots near the relaxed optimum's, which for a copter and one range a node are in time if any are.

    Every row gets a deadline a little after that optimum leaves it, so that a real one only takes precedence
    where it must. That grace grows until all can be met.
    """
    if not windows.has_deadlines():
        return simulate(windows, relaxed, wait=True).slots
    full_speed = windows.passes(fastest(line))
    grace_s = _FIRST_GRACE * (windows.transfer_s + windows.compute_s).mean()
    for _ in range(_GRACES):
        last = backward_pass(
            windows._replace(deadline_s=np.minimum(windows.deadline_s, relaxed.leave_s + grace_s)), full_speed
        )
        if last.spare_s >= -SLACK_S:
            break
        grace_s = 2 * (grace_s - last.spare_s)
    else:
        last = backward_pass(windows, full_speed)
    return simulate(windows, relaxed, last.due_s, wait=True, latest=last.passes).slots


def _extremes(line: Line, windows: Windows) -> Iterator[ChannelSchedule]:
    """The services that the feasibility test goes by."""
    if windows.has_deadlines():
        yield from full_speed_schedules(line, windows)
    if not line.can_stop:
        yield simulate(windows, windows.passes(slowest(line)), wait=True)


def _balanced(line: Line, windows: Windows) -> Windows:
    """Each transfer shared among its stretches, with less where others already slow the aircraft."""
    shares_s = spread(windows).transfer_s
    whole_s = windows.whole_s()
    lengths_m = np.maximum(windows.end_m - windows.start_m, _SHORTEST_M)
    common_m = np.minimum.outer(windows.end_m, windows.end_m) - np.maximum.outer(
        windows.start_m, windows.start_m
    )
    np.fill_diagonal(common_m, lengths_m)
    crowding = np.maximum(common_m, 0.0) / np.outer(lengths_m, lengths_m)
    for _ in range(_BALANCINGS):
        weights = shares_s / np.maximum(crowding @ shares_s, 1 / line.legs.best_mps[0])
        shares = ratio(weights, sums(windows.node, weights)[windows.node])
        shares_s = whole_s * shares
    return windows.with_shares(np.where(shares >= _MIN_SHARE, shares_s, 0.0))
