"""The default scheduler: choose whom to serve, then in what order, then the least-energy flight for that."""

from collections.abc import Iterator, Sequence
from functools import partial

from companion.model.node import Node
from companion.model.plan import Unserved
from companion.schedule.admit import Misses, by_priority, hopeless, quick_trial, with_loiters
from companion.schedule.flight import Flight, judged
from companion.schedule.line import Line
from companion.schedule.motion import Motion, energy_j
from companion.schedule.orders import guide_for, orders, readings, spread
from companion.schedule.program import cautious, optimise
from companion.schedule.radio import Windows, due_s
from companion.schedule.ramps import snapped

_CROWDED_OUT = "there is no time for it beside the nodes of equal or higher priority"
_OUT_OF_LIMITS = "no flight was found within the speed and acceleration limits that serves it with the others"


def best_flight(line: Line, nodes: Sequence[Node], *, thorough: bool) -> Flight:
    """Without `thorough`, the first order that serves everyone is taken, and solved less finely."""
    if line.aircraft.max_accel_mps2:
        nodes = snapped(line, nodes)
    reasons = hopeless(line, nodes)
    possible = [node for node in nodes if node.id not in reasons]
    likely = by_priority(possible, partial(quick_trial, line), second_chances=32 if thorough else 4)
    flights: dict[frozenset[str], Flight] = {}

    def full_trial(chosen: Sequence[Node]) -> Misses:
        flight = _serve_all(line, chosen, thorough)
        if not flight.missed_s:
            flights[frozenset(node.id for node in chosen)] = flight
        return flight.missed_s

    served = frozenset(node.id for node in by_priority(likely, full_trial, second_chances=4 * thorough))
    reasons = {node.id: _CROWDED_OUT for node in possible} | {n.id: _OUT_OF_LIMITS for n in likely} | reasons
    unserved = [Unserved(name, reason) for name, reason in reasons.items() if name not in served]
    return (flights.get(served) or _serve_all(line, [], thorough))._replace(unserved=unserved)


def _serve_all(line: Line, nodes: Sequence[Node], thorough: bool) -> Flight:
    """The best flight found for all of these nodes; failing that, the one that misses by least."""
    line, _ = with_loiters(line, nodes)
    is_plain = all(node.compute_s == 0 and node.deadline_s is None for node in nodes)
    take_first = is_plain or bool(line.aircraft.max_accel_mps2) or not thorough
    flights = []
    for flight, is_optimal in _flights(line, nodes, thorough):
        if not flight.missed_s and (is_optimal or take_first):
            return flight
        flights.append(flight)
    return min(flights, key=lambda flight: (sum(flight.missed_s.values()), energy_j(line, flight.motion)))


def _flights(line: Line, nodes: Sequence[Node], thorough: bool) -> Iterator[tuple[Flight, bool]]:
    """Flights to try, each with whether it is known to be the optimum if it serves everyone."""
    ramped = bool(line.aircraft.max_accel_mps2)
    precision = 1e-6 if ramped else 2e-9 if thorough else 1e-4

    def flown(motion: Motion, rows: Windows) -> Flight:
        return judged(line, motion, nodes, rows, due_s(rows, motion))

    for rows in readings(line, nodes):
        guide = guide_for(line, spread(rows))
        if line.is_uniform and not ramped and all(len(node.stretches) == 1 for node in nodes):
            yield flown(guide, rows), True  # it is the optimum of an easier problem
        tried: set[tuple[int, ...]] = set()
        for order in orders(line, rows, guide):
            if order.rows not in tried:
                tried.add(order.rows)
                yield flown(*optimise(line, rows, order, guide, precision)), False
        if ramped:  # in case the optimiser did not settle
            padded = spread(rows._replace(transfer_s=rows.transfer_s + rows.compute_s))
            yield flown(cautious(line, rows, guide_for(line, padded)), spread(rows)), False
