"""The search among orders of radio turns, for nodes that are all to be served."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from companion.model.node import Node
from companion.schedule.admit import with_loiters
from companion.schedule.flight import Flight, judged
from companion.schedule.hasty import hasty
from companion.schedule.line import Line
from companion.schedule.motion import Motion, energy_j
from companion.schedule.orders import Order, guide_for, orders, orders_like, orders_near, readings, spread
from companion.schedule.program import cautious, optimise
from companion.schedule.radio import Windows, due_s

_SWAP_ROWS = 400  # rows solved in all, in trying one swap after another


class _Found(NamedTuple):
    flight: Flight
    shares: Windows
    missed_s: float
    energy_j: float

    def beats(self, other: "_Found", by: float = 0.0) -> bool:
        if self.missed_s or other.missed_s:
            return self.missed_s < other.missed_s * (1 - 1e4 * by)
        return self.energy_j < other.energy_j * (1 - by)


def serve_all(line: Line, nodes: Sequence[Node], thorough: bool) -> Flight:
    """The best flight found for all of these nodes; failing that, the one that misses by least."""
    line, _ = with_loiters(line, nodes)
    best = None
    for rows in readings(line, nodes):
        search = _Search(line, nodes, rows, thorough)
        search.run()
        if search.is_done:
            return search.best.flight
        if best is None or search.best.beats(best):
            best = search.best
    assert best
    return best.flight


class _Search:
    best: _Found

    def __init__(self, line: Line, nodes: Sequence[Node], rows: Windows, thorough: bool) -> None:
        self._line, self._nodes, self._rows = line, nodes, rows
        self._ramped = bool(line.aircraft.max_accel_mps2)
        self._precision = 1e-6 if self._ramped else 2e-9 if thorough else 1e-4
        self._take_first = rows.is_plain() or not thorough
        self._is_hasty = not (thorough or rows.is_plain() or (rows.end_m - rows.start_m < 1e-3).any())
        self._guide = guide_for(line, spread(rows))
        self._tried: set[tuple[int, ...]] = set()
        self._spare = 6 if thorough else 1  # orders to solve beyond the first guesses
        self._swaps = thorough * min(_SWAP_ROWS // max(len(rows.node), 1), 24) // (4 if self._ramped else 1)
        self.is_done = False

    def run(self) -> None:
        line, rows = self._line, self._rows
        if line.is_uniform and not self._ramped and len(rows.node) == len(self._nodes):
            # The guide is the optimum of an easier problem, so if it serves all it is this one's too.
            self._keep(hasty(line, rows, self._guide) if self._is_hasty else self._guide, rows)
            if not self.best.missed_s:
                self.is_done = True
                return
        self._try(orders(line, rows, self._guide))
        while self._improves(orders_like(self.best.shares, self.best.flight.motion)):
            pass
        if self._ramped and self.best.missed_s:  # in case the optimiser did not settle
            padded = spread(rows._replace(transfer_s=rows.transfer_s + rows.compute_s))
            self._keep(cautious(line, rows, guide_for(line, padded)), spread(rows))
            return
        self._spare = self._swaps
        while self._improves(orders_near(line, self.best.shares, self.best.flight.motion)):
            pass

    def _try(self, candidates: Iterable[Order]) -> None:
        for order in candidates:
            self._solve(order)
            if self.is_done:
                return

    def _improves(self, candidates: Iterable[Order]) -> bool:
        """Stops at the first that is better, or when the spare solutions are used up."""
        before = self.best
        for order in candidates if self._spare > 0 and not self.is_done else ():
            self._spare -= order.rows not in self._tried
            self._solve(order)
            if self.best.beats(before, by=1e-6) or self._spare <= 0:
                return True
        return False

    def _solve(self, order: Order) -> None:
        if order.rows not in self._tried:
            self._tried.add(order.rows)
            self._keep(*optimise(self._line, self._rows, order, self._guide, self._precision))

    def _keep(self, motion: Motion, shares: Windows) -> None:
        used = shares.used()
        flight = judged(self._line, motion, self._nodes, used, due_s(used, motion))
        found = _Found(flight, shares, sum(flight.missed_s.values()), energy_j(self._line, motion))
        if not hasattr(self, "best") or found.beats(self.best):
            self.best = found
        self.is_done = self._take_first and not self.best.missed_s
