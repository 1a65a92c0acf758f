"""The default scheduler: choose whom to serve, then in what order, then the least-energy flight for that."""

from collections.abc import Sequence
from functools import partial

from companion.model.node import Node
from companion.model.plan import Unserved
from companion.schedule.admit import Misses, by_priority, hopeless, quick_trial
from companion.schedule.flight import Flight
from companion.schedule.line import Line
from companion.schedule.ramps import snapped
from companion.schedule.search import serve_all

_CROWDED_OUT = "there is no time for it beside the nodes of equal or higher priority"
_OUT_OF_LIMITS = "no flight was found within the speed and acceleration limits that serves it with the others"
_DOUBTFUL = 3  # where a node has several stretches, the quick trial may be wrong about a few


def best_flight(line: Line, nodes: Sequence[Node], *, thorough: bool) -> Flight:
    """Without `thorough`, the first flight that serves everyone is taken, and solved less finely."""
    if line.aircraft.max_accel_mps2:
        nodes = snapped(line, nodes)
    reasons = hopeless(line, nodes)
    possible = [node for node in nodes if node.id not in reasons]
    flights: dict[frozenset[str], Flight] = {}

    def flight_for(chosen: Sequence[Node]) -> Flight:
        names = frozenset(node.id for node in chosen)
        if names not in flights:
            flights[names] = serve_all(line, chosen, thorough)
        return flights[names]

    def full_trial(chosen: Sequence[Node]) -> Misses:
        return flight_for(chosen).missed_s

    if line.can_stop and all(node.deadline_s is None for node in nodes):  # then waiting serves anyone
        flight = flight_for(nodes)
        if not flight.missed_s:
            return flight
    quick = partial(quick_trial, line)
    likely = by_priority(possible, quick, second_chances=32 if thorough else 4, frugal=thorough)
    doubtful = thorough and any(len(node.stretches) > 1 for node in possible)
    if doubtful and 0 < len(possible) - len(likely) <= _DOUBTFUL and not full_trial(possible):
        likely = possible
    served = by_priority(likely, full_trial, second_chances=4 * thorough)
    if thorough and len(served) < len(likely):  # those who left may have made room
        crowded = sorted(
            set(possible) - set(likely), key=lambda node: (-node.priority, node.transfer_s, node.id)
        )
        for node in crowded[: 4 * _DOUBTFUL]:
            if not quick([*served, node]) and not full_trial([*served, node]):
                served.append(node)
    reasons = {node.id: _CROWDED_OUT for node in possible} | {n.id: _OUT_OF_LIMITS for n in likely} | reasons
    names = {node.id for node in served}
    unserved = [Unserved(name, reason) for name, reason in reasons.items() if name not in names]
    return flight_for(served)._replace(unserved=unserved)
