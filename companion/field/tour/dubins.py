"""Shortest paths between two positions and headings with a least turn radius (Dubins 1957).

A heading is an angle from east, anticlockwise. A side is 1 for a left turn and -1 for a right.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from companion.field.tour.geometry import Points
from companion.model.arrays import Floats

_STEP_RAD = math.radians(10)
_ROUNDING_RAD = 1e-7
_ROUNDING = 1e-12


class Link(NamedTuple):
    """A shortest path's length, and its first and last turns in radians, positive to the left."""

    length_m: Floats
    first_rad: Floats
    last_rad: Floats


def shortest(start: Points, heading: Floats, end: Points, end_heading: Floats, radius_m: float) -> Link:
    """The arguments broadcast."""
    length = np.array(np.inf)
    first_rad = np.array(0.0)
    last_rad = np.array(0.0)
    for sides, parts in _words(start / radius_m, heading, end / radius_m, end_heading):
        own = parts[0] + parts[1] + parts[2]
        shorter = own < length
        length = np.minimum(length, own)
        first_rad = np.where(shorter, sides[0] * parts[0], first_rad)
        last_rad = np.where(shorter, sides[2] * parts[2], last_rad)
    return Link(length * radius_m, first_rad, last_rad)


def curve(points: Points, headings: Floats, radius_m: float) -> list[Points]:
    """For each pair of neighbours, the points after the first up to the second."""
    scaled = points / radius_m
    words = list(_words(scaled[:-1], headings[:-1], scaled[1:], headings[1:]))
    links = []
    for link, word in enumerate(np.argmin([sum(parts) for _, parts in words], axis=0)):
        here = complex(points[link])
        heading = float(headings[link])
        drawn = []
        for side, part in zip(*words[word], strict=True):
            if part[link] > _ROUNDING_RAD:
                straight = np.array([here + radius_m * part[link] * np.exp(1j * heading)])
                drawn.append(arc(here, heading, side, part[link], radius_m) if side else straight)
                here = drawn[-1][-1]
                heading = heading + side * part[link]
        links.append(np.append(np.concatenate(drawn)[:-1] if drawn else [], points[link + 1]))
    return links


def arc(start: complex, heading: float, side: int, angle_rad: float, radius_m: float) -> Points:
    """The points after `start`, at most 10° apart."""
    spoke = -1j * side * radius_m * np.exp(1j * heading)
    angles = np.linspace(0.0, angle_rad, math.ceil(angle_rad / _STEP_RAD) + 1)[1:]
    drawn: Points = start - spoke + spoke * np.exp(1j * side * angles)
    return drawn


def _turn(angle: Any) -> Any:
    """From 0 to a full circle, where rounding below 0 stays 0."""
    return np.maximum(angle - math.tau * np.floor((angle + _ROUNDING_RAD) / math.tau), 0.0)


def _words(
    start: Points, heading: Floats, end: Points, end_heading: Floats
) -> Iterator[tuple[tuple[int, int, int], tuple[Any, Any, Any]]]:
    """The six kinds of path on a unit radius: their sides (0 is straight) and their three lengths."""
    left = 1j * np.exp(1j * heading)
    end_left = 1j * np.exp(1j * end_heading)
    for side in (1, -1):
        centre = start + side * left
        between = end + side * end_left - centre
        apart = np.abs(between)
        course = np.where(apart > _ROUNDING_RAD, np.angle(between), heading)
        first = side * (course - heading)
        last = side * (end_heading - course)
        yield (side, 0, side), (_turn(first), apart, _turn(last))
        lean = np.arccos(np.minimum(apart / 4, 1.0)) + math.pi / 2
        middle = np.where(apart <= 4, 2 * lean, np.inf)
        yield (side, -side, side), (_turn(first + lean), middle, _turn(last + lean))
        between = end - side * end_left - centre
        spare = between.real**2 + between.imag**2 - 4
        straight = np.sqrt(np.maximum(spare, 0.0))
        course = np.angle(between) + side * np.arctan2(2.0, straight)
        straight = np.where(spare > -_ROUNDING, straight, np.inf)
        yield (
            (side, 0, -side),
            (_turn(side * (course - heading)), straight, _turn(side * (course - end_heading))),
        )
