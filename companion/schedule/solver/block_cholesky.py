"""Solving sparse positive definite systems in about linear time, with numpy alone.

A route's unknowns only touch their neighbours. Numbered by breadth-first level (Cuthill and McKee) they form
a block tridiagonal matrix, with blocks A_k on the diagonal and B_k under it. Its Cholesky factor has blocks
L_k on the diagonal and C_k under it:

    C_k = B_k L_{k-1}⁻ᵀ
    L_k L_kᵀ = A_k - C_k C_kᵀ
"""

from collections.abc import Callable

import numpy as np

from companion.model.arrays import Flags, Floats, Ints, sums

_MIN_BLOCK = 24  # smaller blocks cost more in calls than they save in arithmetic
_DIAGONAL_SHARES = (1e-15, 1e-12, 1e-9, 1e-6)  # added in turn: rounding can spoil definiteness
_DIAGONAL_FLOOR = 1e-12

Solve = Callable[[Floats], Floats]


class Pattern:
    """A matrix that is a sum of small dense ones, each on the unknowns in one row of `members`.

    Only the `free` unknowns are solved for; the others get zero.
    """

    def __init__(self, members: Ints, free: Flags) -> None:
        width = members.shape[1]
        rows = np.repeat(members, width, axis=1).ravel()
        columns = np.tile(members, width).ravel()
        live = np.flatnonzero(free[rows] & free[columns])
        rows = rows[live]
        columns = columns[live]
        self._order, sizes = _levels(rows, columns, free)
        self._count = len(free)

        # Each block row is stored as one panel, [B_k A_k], row by row.
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        before = np.concatenate([[0], sizes[:-1]])
        panel_widths = before + sizes
        offsets = np.concatenate([[0], np.cumsum(sizes * panel_widths)])
        block = np.repeat(np.arange(len(sizes)), sizes)
        own = np.arange(len(block))
        first_column = (bounds[:-1] - before)[block]
        row_start = offsets[block] + (own - bounds[block]) * panel_widths[block] - first_column

        place = np.zeros(len(free), np.intp)
        place[self._order] = own
        rows = place[rows]
        columns = place[columns]
        lower = rows >= columns
        self._entries = live[lower]
        self._targets = row_start[rows[lower]] + columns[lower]
        self._diagonal = row_start + own
        self._size = int(offsets[-1])
        self._panels = list(zip(offsets[:-1].tolist(), before.tolist(), sizes.tolist(), strict=True))
        self._spans = list(map(slice, bounds[:-1].tolist(), bounds[1:].tolist()))

    def factor(self, matrices: Floats) -> Solve:
        """Factors the sum of these matrices, one for each row of `members`."""
        store = sums(self._targets, matrices.ravel()[self._entries], self._size)
        diagonal = store[self._diagonal]
        for share in _DIAGONAL_SHARES:
            store[self._diagonal] = diagonal * (1 + share) + _DIAGONAL_FLOOR
            try:
                return self._cholesky(store)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the matrix is not positive definite")

    def _cholesky(self, store: Floats) -> Solve:
        factors = []  # C_k and L_k⁻¹
        inverse = np.zeros((0, 0))
        for offset, before, size in self._panels:
            panel = store[offset : offset + size * (before + size)].reshape(size, before + size)
            under = panel[:, :before] @ inverse.T
            inverse = np.linalg.inv(np.linalg.cholesky(panel[:, before:] - under @ under.T))
            factors.append((under, inverse))

        def solve(right: Floats) -> Floats:
            ordered = right[self._order]
            part = np.zeros(0)
            forward = []
            for span, (under, inverse) in zip(self._spans, factors, strict=True):
                part = inverse @ (ordered[span] - under @ part)
                forward.append(part)
            carried: Floats | float = 0.0
            for span, (under, inverse) in zip(reversed(self._spans), reversed(factors), strict=True):
                part = (forward.pop() - carried) @ inverse
                ordered[span] = part
                carried = part @ under
            answer = np.zeros(self._count)
            answer[self._order] = ordered
            return answer

        return solve


def _levels(rows: Ints, columns: Ints, free: Flags) -> tuple[Ints, Ints]:
    """The free unknowns in breadth-first order, and block sizes made of whole levels."""
    count = len(free)
    edges = np.unique((rows * count + columns)[rows != columns])
    first = np.searchsorted(edges, np.arange(count + 1) * count).tolist()
    neighbours = (edges % count).tolist()
    unseen = free.tolist()
    order = []
    sizes = [0]
    for root in range(count):
        level = [root] if unseen[root] else []
        unseen[root] = False
        while level:
            order += level
            if sizes[-1] >= _MIN_BLOCK:
                sizes.append(0)
            sizes[-1] += len(level)
            reached = []
            for unknown in level:
                for other in neighbours[first[unknown] : first[unknown + 1]]:
                    if unseen[other]:
                        unseen[other] = False
                        reached.append(other)
            level = reached
    return np.array(order, np.intp), np.array(sizes, np.intp)
