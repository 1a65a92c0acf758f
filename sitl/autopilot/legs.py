"""The two kinds of leg that a copter flies between waypoints: a straight line and a spline."""

import math
from collections.abc import Mapping

from sitl.autopilot.geometry import Point, Vector
from sitl.autopilot.scurve import Limits, Profile

# From ArduPilot's SplineCurve.
_MAX_TANGENTS_PER_CHORD = 4.0  # longer tangents would make the curve loop
_ACCEL_SHARE = 0.5  # of the limit along the curve, and as much again across it
_LOOP_S = 1 / 400  # ArduCopter's main loop
_FIRST_STEP = 1e-3  # of the curve's parameter: where a curve that starts from rest gets its direction


def _speed_limit_mps(direction: Vector, speed_mps: float, parameters: Mapping[str, float]) -> float:
    climb_mps = parameters["WPNAV_SPEED_UP" if direction.up > 0 else "WPNAV_SPEED_DN"] / 100
    return direction.limit(speed_mps, climb_mps)


def _accel_limit_mps2(direction: Vector, parameters: Mapping[str, float]) -> float:
    return direction.limit(parameters["WPNAV_ACCEL"] / 100, parameters["WPNAV_ACCEL_Z"] / 100)


class Line:
    """A straight leg, flown on an S-curve."""

    def __init__(self, start: Point, end: Point, speed_mps: float, parameters: Mapping[str, float]) -> None:
        self.start = start
        self.end = end
        self.end_tangent = end.vector - start.vector
        self.direction = self.end_tangent.unit()
        self._parameters = parameters
        easing_s = 2 * max(parameters["ATC_INPUT_TC"], 0.1)
        limits = Limits(_accel_limit_mps2(self.direction, parameters), parameters["WPNAV_JERK"], easing_s)
        top_mps = _speed_limit_mps(self.direction, speed_mps, parameters)
        self.profile = Profile(abs(self.end_tangent), top_mps, limits)

    @property
    def finished(self) -> bool:
        return self.profile.left_s <= 0

    @property
    def overrun_m(self) -> float:
        return max(self.profile.at(self.profile.time_s)[0] - self.profile.length_m, 0.0)

    @property
    def max_entry_mps(self) -> float:
        return self.profile.running.to_mps

    def set_speed(self, speed_mps: float) -> None:
        self.profile.set_speed(_speed_limit_mps(self.direction, speed_mps, self._parameters))

    def enter(self, speed_mps: float, past_start_m: float) -> None:
        self.profile.enter_at(speed_mps)
        self.profile.time_s = past_start_m / speed_mps if speed_mps else 0.0

    def leave_at(self, speed_mps: float) -> None:
        self.profile.leave_at(speed_mps)


class Spline:
    """A cubic Hermite curve p(u), 0 ≤ u ≤ 1, with the given ends and tangents.

    The speed moves at half the acceleration limit a towards the least of the speed asked, √(a/2κ) for the
    curvature κ just here, and √(a·d + v²) for the straight distance d to an end that is left at speed v.
    It does not look ahead for bends, and has no limit on jerk.
    """

    def __init__(
        self,
        start: Point,
        end: Point,
        tangents: tuple[Vector, Vector],
        speed_mps: float,
        parameters: Mapping[str, float],
    ) -> None:
        self.start = start
        self.end = end
        self.end_tangent = tangents[1]
        self.overrun_m = 0.0
        self._parameters = parameters
        self._asked_mps = speed_mps
        self._speed_mps = 0.0
        chord = end.vector - start.vector
        tangents_m = abs(tangents[0]) + abs(tangents[1])
        scale = min(_MAX_TANGENTS_PER_CHORD * abs(chord) / tangents_m, 1.0) if tangents_m else 1.0
        first, last = (tangent * scale for tangent in tangents)
        self._coefficients = (start.vector, first, chord * 3 - first * 2 - last, first + last - chord * 2)
        self._u = 0.0 if abs(chord) else 1.0
        # As in ArduCopter, a later change of speed does not raise the speed at which the leg is left.
        self._exit_mps = self._bend_limit_mps(1.0) if abs(last) else 0.0
        self.max_entry_mps = self._limit_mps(0.0) if abs(chord) else 0.0

    @property
    def finished(self) -> bool:
        return self._u >= 1

    def set_speed(self, speed_mps: float) -> None:
        self._asked_mps = speed_mps

    def enter(self, speed_mps: float, past_start_m: float) -> None:
        self._speed_mps = speed_mps
        self._move(past_start_m)

    def leave_at(self, speed_mps: float) -> None:
        self._exit_mps = min(self._exit_mps, speed_mps)

    def advance(self, dt_s: float, paces: tuple[float, float], keeping_up: float) -> tuple[Vector, Vector]:
        """The position and velocity after `dt_s`, during which the pace goes from one value to the other.

        ArduCopter starts each loop from the last loop's speed, which the pace has already scaled. So the
        pace compounds: a pause stops the target almost at once, and a resumption starts it late.
        """
        limit_mps = self._limit_mps(self._u)
        accel_mps2 = _ACCEL_SHARE * _accel_limit_mps2(self._tangent(self._u), self._parameters)
        loops = max(round(dt_s / _LOOP_S), 1)
        distance_m = 0.0
        for loop in range(1, loops + 1):
            pace = paces[0] + (paces[1] - paces[0]) * loop / loops
            loop_s = dt_s / loops * pace * keeping_up
            distance_m += self._speed_mps * loop_s
            change_mps = min(max(limit_mps - self._speed_mps, -accel_mps2 * loop_s), accel_mps2 * loop_s)
            self._speed_mps = (self._speed_mps + change_mps) * pace
        self._move(distance_m)
        direction = self._tangent(self._u).unit()
        if self.finished and not self._exit_mps:
            self._speed_mps = self.overrun_m = 0.0
        return self._position(self._u) + direction * self.overrun_m, direction * self._speed_mps

    def _move(self, distance_m: float) -> None:
        """In parts that are short beside the curve's bends."""
        while distance_m > 0 and not self.finished:
            stretch_m = abs(self._tangent(self._u + _FIRST_STEP / 2))  # metres for each unit of u
            step = min(distance_m / max(stretch_m, 1e-9), _FIRST_STEP, 1 - self._u)
            self._u = min(self._u + step, 1.0)
            distance_m -= max(step * stretch_m, 1e-9)
        self.overrun_m += max(distance_m, 0.0)

    def _position(self, u: float) -> Vector:
        constant, linear, square, cube = self._coefficients
        return constant + (linear + (square + cube * u) * u) * u

    def _tangent(self, u: float) -> Vector:
        """dp/du, taken just inside an end at which it vanishes."""
        _, linear, square, cube = self._coefficients
        tangent = linear + (square * 2 + cube * (3 * u)) * u
        inside = min(max(u, _FIRST_STEP), 1 - _FIRST_STEP)
        return tangent if abs(tangent) > 1e-6 or inside == u else self._tangent(inside)

    def _bend_limit_mps(self, u: float) -> float:
        _, _, square, cube = self._coefficients
        tangent = self._tangent(u)
        direction = tangent.unit()
        second = square * 2 + cube * (6 * u)
        normal = second - direction * second.dot(direction)
        limit_mps = _speed_limit_mps(direction, self._asked_mps, self._parameters)
        if not abs(normal) or not abs(tangent):
            return limit_mps
        lateral_mps2 = _ACCEL_SHARE * _accel_limit_mps2(normal, self._parameters)
        return min(limit_mps, abs(tangent) * math.sqrt(lateral_mps2 / abs(normal)))

    def _limit_mps(self, u: float) -> float:
        accel_mps2 = _ACCEL_SHARE * _accel_limit_mps2(self._tangent(u), self._parameters)
        left_m = abs(self.end.vector - self._position(u))
        return min(self._bend_limit_mps(u), math.sqrt(2 * accel_mps2 * left_m + self._exit_mps**2))
