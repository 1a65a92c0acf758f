"""The optimum for a copter with instant speed changes, and no jobs or deadlines.

Node i sends for y_ic seconds in cell c, at the share r_ic of its best rate. The cell takes its time t_c at
best-range speed, and e_c more; the radio idles for w_c of that.

    minimise    Σ E_c(t_c + e_c) + AIRTIME_COST · Σ y_ic
    subject to  Σ_c r_ic y_ic = demand_i              with the dual λ_i, the price of node i's data
                t_c + e_c - Σ_i y_ic - w_c = 0        with the dual μ_c, the price of a second in cell c
                y, w, e ≥ 0

The program is convex. At its optimum each cell goes to the node with the greatest λ_i r_ic, and is slowed
until ∂E/∂t reaches that: the water-filling of Gong, Chang, Shen and Chen (2018), for many nodes.

The method is that of solver/interior_point.py. Here each cell's unknowns can be eliminated in closed form,
which leaves a system in the nodes' prices alone, and makes a step much cheaper.
"""

from typing import NamedTuple

import numpy as np

from companion.model.arrays import Floats, spans, sums
from companion.schedule.core.line import Line
from companion.schedule.core.profile import SpeedProfile, Timing, stepped
from companion.schedule.core.segment_cost import SteadyCost
from companion.schedule.links.grid import Grid, Pairs
from companion.schedule.solver.block_cholesky import Pattern
from companion.schedule.solver.interior_point import TO_BOUNDARY, step_length

# Of a second on the radio, in seconds of cruising flight. Among flights of equal energy it picks the one
# that sends where the link is best. The energy that it costs goes with its square.
AIRTIME_COST = 0.005
_MAX_STEPS = 80
_GAP_SHARE = 1e-7  # of the flight's time
_RESIDUAL_S = 1e-5
_FIRST_S = 0.05  # the least starting value of an unknown
_FIRST_DUAL = 0.3
_NO_STOP_S = 1e-4  # a shorter stop is what the barrier leaves of none


def water_filled(line: Line, grid: Grid, demand_s: Floats) -> tuple[SpeedProfile, Floats]:
    """The flight, and each pair's time on the radio. Every node must have a pair."""
    pairs = grid.pairs
    lengths_m = np.diff(grid.points_m)
    legs = line.legs.take(line.leg_index(grid.points_m[:-1]))
    flying_s = lengths_m / legs.best_mps
    spent_s = flying_s + line.held_s(grid.points_m)
    cells, cell = np.unique(pairs.cell, return_inverse=True)
    cost = SteadyCost(legs.take(cells), lengths_m[cells], line.cruise_w)

    iterate = _Iterate(pairs._replace(cell=cell), demand_s, spent_s[cells])
    tolerance = _GAP_SHARE * (spent_s.sum() + demand_s.sum())
    for _ in range(_MAX_STEPS):
        if iterate.gap < tolerance and iterate.violation_s < _RESIDUAL_S:
            break
        iterate.step(*cost.slopes(flying_s[cells] + iterate.extra_s), min_gap=tolerance / 10)

    # However far the search got, this gives every node its data and every cell time enough.
    sending_s = np.where(
        (lengths_m[pairs.cell] == 0) & (iterate.sending_s < _NO_STOP_S), 0.0, iterate.sending_s
    )
    sending_s *= (demand_s / sums(pairs.node, pairs.share * sending_s))[pairs.node]
    spent_s = np.maximum(spent_s, sums(pairs.cell, sending_s, len(spent_s)))
    return stepped(line, Timing(grid.points_m, spent_s)), sending_s


class _Step(NamedTuple):
    x: Floats
    z: Floats
    node_price: Floats
    cell_price: Floats


class _Iterate:
    """The unknowns x = (y, w, e), the duals z of their bounds, and the prices ν = (λ, μ) of A x = b."""

    def __init__(self, pairs: Pairs, demand_s: Floats, base_s: Floats) -> None:
        self._node = pairs.node
        self._cell = pairs.cell
        self._share = pairs.share
        self._demand_s = demand_s
        self._base_s = base_s
        self._y = slice(0, len(pairs.node))
        self._w = slice(self._y.stop, self._y.stop + len(base_s))
        self._e = slice(self._w.stop, None)
        self._couple_up()

        weight = pairs.share**2
        y = _FIRST_S + weight * (demand_s / sums(pairs.node, weight * pairs.share))[pairs.node]
        busy_s = sums(pairs.cell, y)
        cell_s = np.maximum(busy_s, base_s) + _FIRST_S
        self._x = np.concatenate([y, cell_s - busy_s, cell_s - base_s])
        self._z = np.full(len(self._x), _FIRST_DUAL)
        self._node_price = np.zeros(len(demand_s))
        self._cell_price = np.zeros(len(base_s))
        self._measure()

    def _couple_up(self) -> None:
        """Two nodes' prices are coupled through every cell in which both are in range."""
        count = len(self._demand_s)
        by_cell = np.argsort(self._cell, kind="stable")
        cell = self._cell[by_cell]
        first, second = spans(np.arange(len(cell)) + 1, cell.searchsorted(cell, "right"))
        self._first = by_cell[first]
        self._second = by_cell[second]
        keys, self._couple = np.unique(
            self._node[self._first] * count + self._node[self._second], return_inverse=True
        )
        own = np.arange(count)
        members = np.array([np.append(own, keys // count), np.append(own, keys % count)]).T
        self._pattern = Pattern(members, np.ones(count, bool))
        self._blocks = np.zeros((len(members), 2, 2))

    @property
    def sending_s(self) -> Floats:
        return self._x[self._y]

    @property
    def extra_s(self) -> Floats:
        return self._x[self._e]

    def _measure(self) -> None:
        """The duality gap, and the residuals b - A x."""
        by_node, by_cell = self._times(self._x)
        self._node_residual = self._demand_s - by_node
        self._cell_residual = -self._base_s - by_cell
        self.violation_s = max(abs(self._node_residual).max(), abs(self._cell_residual).max())
        self.gap = float(self._x @ self._z)

    def step(self, marginal: Floats, curvature: Floats, min_gap: float) -> None:
        """One step of Mehrotra's predictor and corrector, given ∂E/∂t and ∂²E/∂t² of each cell."""
        x = self._x
        z = self._z
        descent = self._transposed_times(self._node_price, self._cell_price)
        descent[self._y] -= AIRTIME_COST
        descent[self._e] -= marginal
        self._factor(curvature)

        predictor = self._newton_step(descent, 0.0)
        d_x = step_length(x, predictor.x) * predictor.x
        d_z = step_length(z, predictor.z) * predictor.z
        shrink = float((x + d_x) @ (z + d_z)) / self.gap
        barrier = max(self.gap * shrink**3, min_gap) / len(x)

        step = self._newton_step(descent, (barrier - d_x * d_z) / x)
        dual_length = step_length(z, step.z, TO_BOUNDARY)
        self._x = x + step_length(x, step.x, TO_BOUNDARY) * step.x
        self._z = z + dual_length * step.z
        self._node_price += dual_length * step.node_price
        self._cell_price += dual_length * step.cell_price
        self._measure()

    def _factor(self, curvature: Floats) -> None:
        """With D = (H + z/x)⁻¹, the matrix A D Aᵀ is [[N, -Uᵀ], [-U, M]], where N and M are diagonal.

        This factors the Schur complement N - Uᵀ M⁻¹ U.
        """
        self._z_over_x = self._z / self._x
        diagonal = self._z_over_x.copy()
        diagonal[self._e] += curvature
        self._d = 1 / diagonal
        d_y = self._d[self._y]
        self._m = sums(self._cell, d_y) + self._d[self._w] + self._d[self._e]
        self._u = self._share * d_y
        self._u_over_m = self._u / self._m[self._cell]

        count = len(self._demand_s)
        self._blocks[:count, 0, 0] = sums(self._node, self._u * (self._share - self._u_over_m))
        coupling = sums(self._couple, self._u[self._first] * self._u_over_m[self._second])
        self._blocks[count:, 0, 1] = -coupling
        self._blocks[count:, 1, 0] = -coupling
        self._solve = self._pattern.factor(self._blocks)

    def _newton_step(self, descent: Floats, target_over_x: Floats | float) -> _Step:
        """Newton's step on the KKT system, towards x·z = target. With q = Aᵀν - ∇f + target/x:

        A D Aᵀ Δν = b - A x - A D q
        Δx = D (q + AᵀΔν)
        Δz = target/x - z - z Δx/x
        """
        q = descent + target_over_x
        by_node, by_cell = self._times(self._d * q)
        for_cells = self._cell_residual - by_cell
        for_nodes = self._node_residual - by_node + sums(self._node, self._u_over_m * for_cells[self._cell])
        d_node = self._solve(for_nodes)
        d_cell = (for_cells + sums(self._cell, self._u * d_node[self._node])) / self._m
        d_x = self._d * (q + self._transposed_times(d_node, d_cell))
        return _Step(d_x, target_over_x - self._z - self._z_over_x * d_x, d_node, d_cell)

    def _times(self, x: Floats) -> tuple[Floats, Floats]:
        """A x: its rows for the nodes, and for the cells."""
        y = x[self._y]
        return sums(self._node, self._share * y), x[self._e] - x[self._w] - sums(self._cell, y)

    def _transposed_times(self, by_node: Floats, by_cell: Floats) -> Floats:
        """Aᵀν."""
        return np.concatenate([self._share * by_node[self._node] - by_cell[self._cell], -by_cell, by_cell])
