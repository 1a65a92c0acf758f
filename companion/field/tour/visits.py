"""The nodes in flying order, each with the one point at which the path is held inside its range."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from companion.field.tour.geometry import Points
from companion.model.arrays import Flags, Floats, Ints
from companion.model.scenario import FieldScenario

END = -1
_INSIDE = 1 - 1e-6  # of a radius: keeps a point on the edge in range despite rounding
RINGS = np.linspace(0.0, 1.0, 33)  # horizontal distances from a node, in radii
_MIN_SHARE = 1e-3


@dataclass(frozen=True)
class Visits:
    """Columns with a row a visit. The first and last rows are the path's ends, with no range."""

    node: Ints  # index among the scenario's nodes, or END
    centre: Points
    radius_m: Floats
    inner_m: Floats  # the radius less the margin: the point stays within this
    need_s: Floats
    point: Points
    heading: Floats  # radians from east, anticlockwise
    early: Floats  # the share of its time that a node gets before the point
    has_table: Flags  # whether its rate depends on the distance
    ring_shares: Floats  # its rate at each of RINGS, over the claimed rate that `need_s` assumes

    @classmethod
    def at_centres(cls, scenario: FieldScenario, margin_m: float) -> Self:
        """In the scenario's order. A node with nothing to send needs no margin, and none takes over half."""
        nodes = scenario.nodes
        centre = np.array(
            [complex(*scenario.start_m), *(complex(n.x_m, n.y_m) for n in nodes), complex(*scenario.end_m)]
        )
        radius_m = np.array([0.0, *(node.radius_m for node in nodes), 0.0])
        need_s = np.array([0.0, *(node.transfer_s + node.compute_s for node in nodes), 0.0])
        inner_m = radius_m * _INSIDE - np.where(need_s > 0, np.minimum(margin_m, radius_m / 2), 0.0)
        node = np.array([END, *range(len(nodes)), END])
        heading = np.zeros(len(node))
        early = np.full(len(node), 0.5)
        has_table = np.zeros(len(node), bool)
        ring_shares = np.ones((len(node), len(RINGS)))
        for row, each in enumerate(nodes, 1):
            report = scenario.reports.get(each.id)
            if report and (table := report.rate_table):
                distances_m = np.hypot(each.radius_m * RINGS, scenario.height_m - report.site.height_m)
                rates = np.interp(distances_m, *np.array(table.points).T)
                has_table[row] = True
                ring_shares[row] = rates / report.rate_bytes_per_s
        return cls(node, centre, radius_m, inner_m, need_s, centre, heading, early, has_table, ring_shares)

    @property
    def passing_need_s(self) -> Floats:
        """The time that each node needs, if that is spread evenly along a diameter of its range."""
        need_s: Floats = self.need_s / np.maximum(self.ring_shares.mean(axis=1), _MIN_SHARE)
        return need_s

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def in_order(self, order: Ints | list[int]) -> Self:
        """`order` counts the rows between the ends from 0."""
        return self.take(np.array([0, *(row + 1 for row in order), len(self.node) - 1]))

    def through(self, points: Points) -> Self:
        """With new points, each headed from the one before to the one after."""
        return replace(self, point=points, heading=np.angle(np.gradient(points)))
