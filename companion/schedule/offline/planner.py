"""The default scheduler: choose whom to serve, then in what order, then the least-energy flight for that."""

from collections.abc import Sequence
from functools import partial

from companion.model.node import Node
from companion.schedule.core.candidate import Candidate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile
from companion.schedule.core.ramps import snapped
from companion.schedule.offline.search import Search
from companion.schedule.sequencing.admission import (
    Admission,
    Misses,
    feasibility_test,
    infeasible_alone,
    left_out,
    readmitted,
)

_DOUBTFUL = 3  # where a node has several stretches, the feasibility test may be wrong about a few

_QUICK_SECOND_CHANCES = 32
_FULL_SECOND_CHANCES = 4  # each costs a search
_PATIENT_NODES = 150  # over all trials; after that, a trial has one order of slots
_NOISE = 0.01  # of the worst miss: a failed search stops early, and leaves others slightly missed too


def plan_offline(line: Line, nodes: Sequence[Node]) -> Candidate:
    """The best flight found. Every node must have a stretch on the line."""
    if line.aircraft.max_accel_mps2:
        nodes = snapped(line, nodes)
    trials = _Trials(line)
    if line.can_stop and all(node.deadline_s is None for node in nodes):  # then waiting serves anyone
        search = Search(line, nodes)
        if not search.first().missed_s:
            return search.best()
    reasons = infeasible_alone(line, nodes)
    possible = [node for node in nodes if node.id not in reasons]
    likely, served = _admitted(line, possible, trials)
    return trials.search(served).best()._replace(unserved=left_out(possible, likely, served, reasons))


class _Trials:
    """Searches by the set of nodes, so that none is made twice."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._tried_nodes = 0
        self._searches: dict[frozenset[str], Search] = {}

    def search(self, nodes: Sequence[Node]) -> Search:
        names = frozenset(node.id for node in nodes)
        if names not in self._searches:
            self._searches[names] = Search(self._line, nodes, self._nearest(names))
        return self._searches[names]

    def _nearest(self, names: frozenset[str]) -> SpeedProfile | None:
        """The flight for the most similar set. With ramps, its order is worth several made afresh."""
        if not (self._line.aircraft.max_accel_mps2 and self._searches):
            return None
        candidates = {other: search.first(patience=0) for other, search in self._searches.items()}
        return candidates[
            min(candidates, key=lambda o: (len(o ^ names), bool(candidates[o].missed_s)))
        ].profile

    def misses(self, nodes: Sequence[Node]) -> Misses:
        is_first = not self._tried_nodes
        self._tried_nodes += len(nodes)
        hurried = self._line.aircraft.max_accel_mps2 and self._tried_nodes > _PATIENT_NODES and not is_first
        missed_s = self.search(nodes).first(patience=0 if hurried else None).missed_s
        min_s = _NOISE * max(missed_s.values(), default=0.0)
        return {name: by_s for name, by_s in missed_s.items() if by_s >= min_s}


def _admitted(line: Line, nodes: list[Node], trials: _Trials) -> tuple[list[Node], list[Node]]:
    """The nodes that pass the feasibility test, and those that a flight was found for."""
    quick = partial(feasibility_test, line)
    top_mps = line.aircraft.max_speed_mps
    likely = Admission(quick, top_mps, _QUICK_SECOND_CHANCES, drop_largest_first=True).of(nodes)
    doubtful = any(len(node.stretches) > 1 for node in nodes)
    if doubtful and 0 < len(nodes) - len(likely) <= _DOUBTFUL and not trials.misses(nodes):
        return nodes, nodes
    served = Admission(trials.misses, top_mps, _FULL_SECOND_CHANCES).of(likely)
    return likely, readmitted(nodes, likely, served, (quick, trials.misses))
