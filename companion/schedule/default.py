"""The default scheduler: choose whom to serve, then in what order, then the least-energy flight for that."""

from collections.abc import Sequence
from functools import partial

from companion.model.node import Node
from companion.schedule.admit import Admission, Misses, hopeless, left_out, quick_trial
from companion.schedule.flight import Flight
from companion.schedule.line import Line
from companion.schedule.motion import Motion
from companion.schedule.ramps import snapped
from companion.schedule.search import Search

_DOUBTFUL = 3  # where a node has several stretches, the quick trial may be wrong about a few
_READMISSIONS = 8
_PATIENT_NODES = 150  # over all trials; after that, a trial has one order of turns
_NOISE = 0.01  # of the worst miss: a failed search stops early, and leaves others slightly missed too


def best_flight(line: Line, nodes: Sequence[Node]) -> Flight:
    if line.aircraft.max_accel_mps2:
        nodes = snapped(line, nodes)
    trials = _Trials(line)
    if line.can_stop and all(node.deadline_s is None for node in nodes):  # then waiting serves anyone
        search = Search(line, nodes)
        if not search.first().missed_s:
            return search.best()
    reasons = hopeless(line, nodes)
    possible = [node for node in nodes if node.id not in reasons]
    likely, served = _admitted(line, possible, trials)
    return trials.search(served).best()._replace(unserved=left_out(possible, likely, served, reasons))


class _Trials:
    """Searches by the set of nodes, so that none is made twice."""

    def __init__(self, line: Line) -> None:
        self._line, self._tried_nodes = line, 0
        self._searches: dict[frozenset[str], Search] = {}

    def search(self, nodes: Sequence[Node]) -> Search:
        names = frozenset(node.id for node in nodes)
        if names not in self._searches:
            self._searches[names] = Search(self._line, nodes, self._nearest(names))
        return self._searches[names]

    def _nearest(self, names: frozenset[str]) -> Motion | None:
        """The flight for the most similar set. With ramps, its order is worth several made afresh."""
        if not (self._line.aircraft.max_accel_mps2 and self._searches):
            return None
        flights = {other: search.first(patience=0) for other, search in self._searches.items()}
        return flights[min(flights, key=lambda o: (len(o ^ names), bool(flights[o].missed_s)))].motion

    def misses(self, nodes: Sequence[Node]) -> Misses:
        is_first = not self._tried_nodes
        self._tried_nodes += len(nodes)
        hurried = self._line.aircraft.max_accel_mps2 and self._tried_nodes > _PATIENT_NODES and not is_first
        missed_s = self.search(nodes).first(patience=0 if hurried else None).missed_s
        least_s = _NOISE * max(missed_s.values(), default=0.0)
        return {name: by_s for name, by_s in missed_s.items() if by_s >= least_s}


def _admitted(line: Line, nodes: list[Node], trials: _Trials) -> tuple[list[Node], list[Node]]:
    """The nodes that pass the quick trial, and those that a flight was found for."""
    quick, top_mps = partial(quick_trial, line), line.aircraft.max_speed_mps
    likely = Admission(quick, top_mps, second_chances=32, frugal=True).of(nodes)
    doubtful = any(len(node.stretches) > 1 for node in nodes)
    if doubtful and 0 < len(nodes) - len(likely) <= _DOUBTFUL and not trials.misses(nodes):
        return nodes, nodes
    served = Admission(trials.misses, top_mps, second_chances=4).of(likely)
    if len(served) < len(likely):  # those who left may have made room
        passed = {node.id for node in likely}
        crowded = sorted((n for n in nodes if n.id not in passed), key=lambda n: (-n.priority, n.transfer_s))
        for node in crowded[:_READMISSIONS]:
            if not quick([*served, node]) and not trials.misses([*served, node]):
                served.append(node)
    return likely, served
