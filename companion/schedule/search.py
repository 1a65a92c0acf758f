"""The search among orders of radio turns, for nodes that are all to be served."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from companion.model.node import Node
from companion.schedule.flight import Flight, judged
from companion.schedule.line import Line
from companion.schedule.loiters import with_loiters
from companion.schedule.motion import Motion, energy_j
from companion.schedule.orders import Order, guide_for, orders, orders_like, orders_near, spread
from companion.schedule.program import cautious, optimise
from companion.schedule.readings import readings
from companion.schedule.windows import Windows

_DESCENTS = 6  # orders to take from the best flight so far
_SWAP_ROWS = 400  # rows solved in all, in trying one swap after another
_MOST_SWAPS = 24


class _Found(NamedTuple):
    flight: Flight
    shares: Windows
    missed_s: float

    @property
    def energy_j(self) -> float:
        return energy_j(self.flight.line, self.flight.motion)

    def beats(self, other: "_Found", clearly: bool = False) -> bool:
        if self.missed_s or other.missed_s:
            return self.missed_s < other.missed_s * (1 - 0.05 * clearly)
        return self.energy_j < other.energy_j * (1 - 1e-6 * clearly)


class Search:
    """Finds a flight that serves all, and improves it only on demand. It resumes where it stopped."""

    def __init__(self, line: Line, nodes: Sequence[Node], like: Motion | None = None) -> None:
        """`like` is a flight for nearly the same nodes, whose order of turns is tried first."""
        self._line, self._nodes, self._like = with_loiters(line, nodes)[0], nodes, like
        self._ramped = bool(line.aircraft.max_accel_mps2)
        self._precision = 1e-6 if self._ramped else 2e-9
        self._is_settled = False
        self._flights = (found for rows in readings(self._line, nodes) for found in self._for_reading(rows))
        self._best = next(self._flights)

    def first(self, patience: int | None = None) -> Flight:
        """The first flight that serves all; or, after `patience` more tries, the one that misses by least."""
        for found in islice(self._flights, patience) if self._best.missed_s else ():
            self._keep(found)
            if not found.missed_s:
                break
        return self._best.flight

    def best(self) -> Flight:
        for found in self._flights if not self._is_settled else ():
            self._keep(found)
        return self._best.flight

    def _keep(self, found: _Found) -> None:
        self._best = found if found.beats(self._best) else self._best

    def _judged(self, motion: Motion, shares: Windows, is_optimal: bool = False) -> _Found:
        used = shares if len(shares.node) == len(self._nodes) else shares.used()
        flight = judged(self._line, motion, self._nodes, used)
        self._is_settled |= is_optimal and not flight.missed_s
        return _Found(flight, shares, sum(flight.missed_s.values()))

    def _for_reading(self, rows: Windows) -> Iterator[_Found]:
        line, is_plain = self._line, rows.is_plain()
        guide = guide_for(line, spread(rows))
        if line.is_uniform and not self._ramped and len(rows.node) == len(self._nodes):
            yield self._judged(guide, rows, is_optimal=True)  # it is the optimum of an easier problem
        tried: set[tuple[int, ...]] = set()

        def solved(candidates: Iterator[Order]) -> Iterator[_Found]:
            for order in candidates:
                if order.rows not in tried:
                    tried.add(order.rows)
                    yield self._judged(*optimise(line, rows, order, guide, self._precision), is_plain)

        firsts = []
        inherited = islice(orders_like(spread(rows), self._like), 1) if self._like else ()
        for found in solved(chain(inherited, orders(line, rows, guide))):
            firsts.append(found)
            yield found
        best = min(firsts, key=lambda found: (found.missed_s, found.energy_j))
        best = yield from _descent(
            best, lambda at: solved(orders_like(at.shares, at.flight.motion)), _DESCENTS
        )
        if self._ramped and best.missed_s:  # in case the optimiser did not settle
            padded = spread(rows._replace(transfer_s=rows.transfer_s + rows.compute_s))
            yield self._judged(cautious(line, rows, guide_for(line, padded)), spread(rows))
        else:
            swaps = min(_SWAP_ROWS // max(len(rows.node), 1), _MOST_SWAPS) // (4 if self._ramped else 1)
            yield from _descent(
                best, lambda at: solved(orders_near(line, at.shares, at.flight.motion)), swaps
            )


def _descent(
    best: _Found, around: Callable[[_Found], Iterator[_Found]], tries: int
) -> Generator[_Found, None, _Found]:
    """Moves on to each neighbour that is clearly better, until there is none. Returns the last."""
    neighbours = around(best)
    for _ in range(tries):
        if (found := next(neighbours, None)) is None:
            break
        yield found
        if found.beats(best, clearly=True):
            best, neighbours = found, around(found)
    return best
