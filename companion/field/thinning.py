"""Fewer waypoints along nearly the same path. ArduCopter slows for each one, however straight the way."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from companion.model.geo import nearby_offset_m
from companion.model.mission import JUMPS, MOVES, dialect_of, flown_route, has_position, numbered
from companion.model.node import Node
from companion.model.reach import with_nodes_on_route
from companion.model.route import Route, Waypoint
from companion.model.scenario import Scenario
from hw.mission import Command, MissionItem


class Tolerance(NamedTuple):
    """How far a dropped waypoint may lie from the leg that replaces it."""

    sideways_m: float
    height_m: float


def kept_points(points: Sequence[Waypoint], fixed: Collection[int], tolerance: Tolerance) -> list[int]:
    """The indices that Douglas and Peucker's method keeps, with both ends and all that are `fixed`."""
    anchors = sorted({0, len(points) - 1, *fixed})
    kept = set(anchors)
    spans = list(pairwise(anchors))
    while spans:
        first, last = spans.pop()
        if last - first < 2:
            continue
        excess = _excess(points[first : last + 1], tolerance)
        if excess.max() > 1:
            # Among equals the middle one, or a zigzag would take quadratic time.
            worst = np.flatnonzero(excess >= 0.999 * excess.max())
            middle = first + int(np.clip(worst[len(worst) // 2], 1, last - first - 1))
            kept.add(middle)
            spans += [(first, middle), (middle, last)]
    return sorted(kept)


def _excess(points: Sequence[Waypoint], tolerance: Tolerance) -> np.ndarray:
    """Each point's distance from the leg between the first and the last, in tolerances."""
    start = points[0]
    places = np.array([complex(*nearby_offset_m(start.lat, start.lon, p.lat, p.lon)) for p in points])
    rises_m = np.array([point.height_m - start.height_m for point in points])
    shares = np.clip((places * places[-1].conjugate()).real / max(abs(places[-1]) ** 2, 1e-12), 0.0, 1.0)
    shares = np.maximum.accumulate(shares)  # a path that doubles back is not along the leg
    aside = np.abs(places - shares * places[-1]) / max(tolerance.sideways_m, 1e-6)
    above = np.abs(rises_m - shares * rises_m[-1]) / max(tolerance.height_m, 1e-6)
    excess: np.ndarray = np.maximum(aside, above)
    excess[[0, -1]] = 0.0
    return excess


def thinned(scenario: Scenario, tolerance: Tolerance) -> Scenario:
    """The same job along fewer waypoints. A node may fall out of reach, and is then named as such."""
    route = scenario.route
    if route is None:
        return scenario
    if scenario.mission:
        mission = _thinned_mission(scenario.mission, route, tolerance)
        return along(replace(scenario, mission=mission), flown_route(mission, dialect_of(scenario.aircraft)))
    points = route.waypoints
    fixed = [
        index
        for index, (point, following) in enumerate(pairwise(points))
        if point.hold_s or point.speed_limit_mps != following.speed_limit_mps
    ]
    return along(scenario, Route([points[index] for index in kept_points(points, fixed, tolerance)]))


def along(scenario: Scenario, route: Route) -> Scenario:
    """The scenario's nodes on another drawing of its route."""
    old = scenario.route or route
    lined = [_moved(node, old, route) for node in scenario.nodes if node.id not in scenario.reports]
    placed = [scenario.reports[node.id] for node in scenario.nodes if node.id in scenario.reports]
    unreached = {name: why for name, why in scenario.unreached.items() if name not in {r.id for r in placed}}
    bare = replace(scenario, route=route, length_m=route.length_m, nodes=lined, unreached=unreached)
    return with_nodes_on_route(bare, placed)


def _moved(node: Node, old: Route, new: Route) -> Node:
    """A range that is given along the route keeps its share of the route's length."""
    ratio = new.length_m / old.length_m if old.length_m else 1.0
    return replace(
        node, stretches=tuple((start_m * ratio, end_m * ratio) for start_m, end_m in node.stretches)
    )


def _thinned_mission(items: Sequence[MissionItem], route: Route, tolerance: Tolerance) -> list[MissionItem]:
    """Only a plain waypoint between two others can go: anything else may hang on where it is."""
    flown = {point.seq: point for point in route.waypoints if not point.passing}
    targets = {int(item.params[0]) for item in items if item.command == Command.DO_JUMP}

    def is_plain(index: int) -> bool:
        item = items[index]
        return index > 0 and item.command == Command.WAYPOINT and has_position(item) and item.seq in flown

    def can_go(index: int) -> bool:
        if not (0 < index < len(items) - 1 and all(map(is_plain, (index - 1, index, index + 1)))):
            return False
        one_frame = len({item.frame for item in items[index - 1 : index + 2]}) == 1
        # A spline takes its shape from the straight legs on either side.
        near = {item.command for item in items[max(index - 2, 0) : index + 3] if item.command in MOVES}
        shapes_spline = Command.SPLINE_WAYPOINT in near
        inherits_height = items[index + 1].altitude_m == 0
        is_special = items[index].params[0] or index in targets or shapes_spline or inherits_height
        return one_frame and not is_special

    points = [flown.get(item.seq, route.waypoints[0]) for item in items]
    kept = kept_points(points, [index for index in range(len(items)) if not can_go(index)], tolerance)
    new_index = {old: new for new, old in enumerate(kept)}
    return numbered([_retargeted(items[index], new_index) for index in kept])


def _retargeted(item: MissionItem, new_index: dict[int, int]) -> MissionItem:
    if item.command not in JUMPS or item.command == Command.DO_JUMP_TAG:
        return item
    target = new_index.get(int(item.params[0]), item.params[0])
    return replace(item, params=(float(target), *item.params[1:]))
