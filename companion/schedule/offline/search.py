"""A local search among orders of radio slots, for nodes that are all to be served."""

from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from companion.model.node import Node
from companion.schedule.core.candidate import Candidate, evaluate
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, energy_j
from companion.schedule.core.windows import Windows
from companion.schedule.offline.formulation import cautious_profile, optimise
from companion.schedule.sequencing.loiters import with_loiters
from companion.schedule.sequencing.orders import (
    Order,
    orders,
    orders_like,
    orders_near,
    relaxed_optimum,
    spread,
)
from companion.schedule.sequencing.stretch_choice import stretch_assignments

_DESCENTS = 6  # orders to take from the best flight so far
_SWAP_ROWS = 400  # rows solved in all, in trying one swap after another
_MAX_SWAPS = 24
_RAMPED_COST = 4  # of a solve with ramps, in solves without
_PRECISION = 2e-9  # of the flight's time
_RAMPED_PRECISION = 1e-6
_CLEARLY_LESS_MISSED = 0.05
_CLEARLY_LESS_ENERGY = 1e-6


class _Found(NamedTuple):
    """A candidate, the share of its transfer that each window got, and the seconds missed in all."""

    candidate: Candidate
    shares: Windows
    missed_s: float

    @property
    def energy_j(self) -> float:
        return energy_j(self.candidate.line, self.candidate.profile)

    def beats(self, other: "_Found", clearly: bool = False) -> bool:
        if self.missed_s or other.missed_s:
            return self.missed_s < other.missed_s * (1 - _CLEARLY_LESS_MISSED if clearly else 1)
        return self.energy_j < other.energy_j * (1 - _CLEARLY_LESS_ENERGY if clearly else 1)


class Search:
    """Finds a flight that serves all, and improves it only on demand. It resumes where it stopped."""

    def __init__(self, line: Line, nodes: Sequence[Node], like: SpeedProfile | None = None) -> None:
        """`like` is a flight for nearly the same nodes, whose order of slots is tried first."""
        self._line = with_loiters(line, nodes)[0]
        self._nodes = nodes
        self._like = like
        self._ramped = bool(line.aircraft.max_accel_mps2)
        self._precision = _RAMPED_PRECISION if self._ramped else _PRECISION
        self._is_settled = False
        self._candidates = (
            found
            for windows in stretch_assignments(self._line, nodes)
            for found in self._for_assignment(windows)
        )
        self._best = next(self._candidates)

    def first(self, patience: int | None = None) -> Candidate:
        """The first flight that serves all; or, after `patience` more tries, the one that misses by least."""
        for found in islice(self._candidates, patience) if self._best.missed_s else ():
            self._keep(found)
            if not found.missed_s:
                break
        return self._best.candidate

    def best(self) -> Candidate:
        """The best flight of the whole search."""
        for found in self._candidates if not self._is_settled else ():
            self._keep(found)
        return self._best.candidate

    def _keep(self, found: _Found) -> None:
        self._best = found if found.beats(self._best) else self._best

    def _evaluated(self, profile: SpeedProfile, shares: Windows, is_optimal: bool = False) -> _Found:
        used = shares if len(shares.node) == len(self._nodes) else shares.used()
        candidate = evaluate(self._line, profile, self._nodes, used)
        self._is_settled |= is_optimal and not candidate.missed_s
        return _Found(candidate, shares, sum(candidate.missed_s.values()))

    def _for_assignment(self, windows: Windows) -> Iterator[_Found]:
        line = self._line
        is_plain = windows.is_plain()
        relaxed = relaxed_optimum(line, spread(windows))
        if line.is_uniform and not self._ramped and len(windows.node) == len(self._nodes):
            yield self._evaluated(relaxed, windows, is_optimal=True)  # it is the optimum of an easier problem
        tried: set[tuple[int, ...]] = set()

        def solved(candidates: Iterator[Order]) -> Iterator[_Found]:
            for order in candidates:
                if order.rows not in tried:
                    tried.add(order.rows)
                    yield self._evaluated(*optimise(line, windows, order, relaxed, self._precision), is_plain)

        firsts = []
        inherited = islice(orders_like(spread(windows), self._like), 1) if self._like else ()
        for found in solved(chain(inherited, orders(line, windows, relaxed))):
            firsts.append(found)
            yield found
        best = min(firsts, key=lambda found: (found.missed_s, found.energy_j))
        best = yield from _descent(
            best, lambda at: solved(orders_like(at.shares, at.candidate.profile)), _DESCENTS
        )
        if self._ramped and best.missed_s:  # in case the optimiser did not settle
            padded = spread(windows._replace(transfer_s=windows.transfer_s + windows.compute_s))
            yield self._evaluated(
                cautious_profile(line, windows, relaxed_optimum(line, padded)), spread(windows)
            )
        else:
            swaps = min(_SWAP_ROWS // max(len(windows.node), 1), _MAX_SWAPS)
            if self._ramped:
                swaps //= _RAMPED_COST
            yield from _descent(
                best, lambda at: solved(orders_near(line, at.shares, at.candidate.profile)), swaps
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
            best = found
            neighbours = around(found)
    return best
