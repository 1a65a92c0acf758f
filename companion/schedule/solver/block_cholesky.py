"""Solving sparse positive definite systems in about linear time, with numpy alone.

A route's unknowns only touch their neighbours. Numbered by breadth-first level they form a block
tridiagonal matrix, which is factored block by block.
"""

from collections.abc import Callable

import numpy as np

from companion.model.arrays import Floats, Ints, sums

_MIN_BLOCK = 24  # smaller blocks cost more in calls than they save in arithmetic

Solve = Callable[[Floats], Floats]


class Pattern:
    """A matrix that is a sum of small dense ones, each on the unknowns in one row of `members`.

    Only the `free` unknowns are solved for; the others get zero.
    """

    def __init__(self, members: Ints, free: np.ndarray) -> None:
        width = members.shape[1]
        rows = np.repeat(members, width, axis=1).ravel()
        columns = np.tile(members, width).ravel()
        live = np.flatnonzero(free[rows] & free[columns])
        rows = rows[live]
        columns = columns[live]
        self._order, sizes = _levels(rows, columns, free)
        self._count = len(free)
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        before = np.concatenate([[0], sizes[:-1]])
        # Each block row is stored as one panel: its part under the previous block, then its diagonal block.
        offsets = np.concatenate([[0], np.cumsum(sizes * (before + sizes))])
        block = np.repeat(np.arange(len(sizes)), sizes)
        place = np.zeros(len(free), np.intp)
        place[self._order] = own = np.arange(len(block))
        row_start = (
            offsets[block] + (own - bounds[block]) * (before + sizes)[block] - (bounds[:-1] - before)[block]
        )
        rows = place[rows]
        columns = place[columns]
        lower = rows >= columns
        self._entries = live[lower]
        self._targets = row_start[rows[lower]] + columns[lower]
        self._diagonal = row_start + own
        self._size = int(offsets[-1])
        self._panels = list(zip(offsets.tolist(), before.tolist(), sizes.tolist(), strict=False))
        self._spans = [
            slice(start, start + size) for start, size in zip(bounds.tolist(), sizes.tolist(), strict=False)
        ]

    def factor(self, matrices: Floats) -> Solve:
        store = sums(self._targets, matrices.ravel()[self._entries], self._size)
        diagonal = store[self._diagonal]
        for damping in (1e-15, 1e-12, 1e-9, 1e-6):  # rounding can spoil definiteness near an optimum
            store[self._diagonal] = diagonal * (1 + damping) + 1e-12
            try:
                return self._cholesky(store)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the matrix is not positive definite")

    def _cholesky(self, store: Floats) -> Solve:
        factors = []
        inverse = np.zeros((0, 0))
        for offset, before, size in self._panels:
            panel = store[offset : offset + size * (before + size)].reshape(size, before + size)
            link = panel[:, :before] @ inverse.T
            inverse = np.linalg.inv(np.linalg.cholesky(panel[:, before:] - link @ link.T))
            factors.append((link, inverse))

        def solve(right: Floats) -> Floats:
            ordered = right[self._order]
            part = np.zeros(0)
            parts = []
            for span, (link, inverse) in zip(self._spans, factors, strict=True):
                part = inverse @ (ordered[span] - link @ part)
                parts.append(part)
            carried: Floats | float = 0.0
            for span, (link, inverse) in zip(reversed(self._spans), reversed(factors), strict=True):
                ordered[span] = part = (parts.pop() - carried) @ inverse
                carried = part @ link
            answer = np.zeros(self._count)
            answer[self._order] = ordered
            return answer

        return solve


def _levels(rows: Ints, columns: Ints, free: np.ndarray) -> tuple[Ints, Ints]:
    """The free unknowns in breadth-first order, and block sizes made of whole levels."""
    count = len(free)
    links = np.unique((rows * count + columns)[rows != columns])
    first = np.searchsorted(links, np.arange(count + 1) * count).tolist()
    neighbours = (links % count).tolist()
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
