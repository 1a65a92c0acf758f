"""Where a copter should be from moment to moment: along legs and round corners, or at a given velocity."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sitl.autopilot.airframe import POSITION_GAIN, Quad, Setpoint, clip, closing_rate
from sitl.autopilot.scurve import Limits, Profile

LEAST_SPEED_MPS = 0.1


class Point(NamedTuple):
    place_m: complex
    height_m: float


class Leg:
    def __init__(self, start: Point, end: Point, speed_mps: float, parameters: Mapping[str, float]) -> None:
        self.start, self.end = start, end
        across_m, up_m = end.place_m - start.place_m, end.height_m - start.height_m
        length_m = math.hypot(abs(across_m), up_m)
        self.across, self.up = (across_m / length_m, up_m / length_m) if length_m else (1 + 0j, 0.0)
        self._climb_mps = parameters["WPNAV_SPEED_UP" if up_m > 0 else "WPNAV_SPEED_DN"] / 100
        accel_mps2 = self._along(parameters["WPNAV_ACCEL"] / 100, parameters["WPNAV_ACCEL_Z"] / 100)
        limits = Limits(accel_mps2, parameters["WPNAV_JERK"], 2 * max(parameters["ATC_INPUT_TC"], 0.1))
        self.profile = Profile(length_m, self._along(speed_mps, self._climb_mps), limits)

    def set_speed(self, speed_mps: float) -> None:
        self.profile.set_speed(self._along(speed_mps, self._climb_mps))

    def _along(self, horizontal: float, vertical: float) -> float:
        return 1 / max(abs(self.across) / horizontal, abs(self.up) / vertical)


class Track:
    """Follows legs. A corner is the end of one leg and the start of the next, flown at once and added."""

    def __init__(self, parameters: Mapping[str, float], start: Point, speed_mps: float) -> None:
        self.paused = False
        self.reached = True
        self.speed_mps = speed_mps
        self._parameters = parameters
        self._last: Leg | None = None
        self._leg = Leg(start, start, speed_mps, parameters)
        self._next: Leg | None = None
        self._pace = 1.0  # how fast the legs' time runs: a pause takes it to zero
        self._pace_rate = 0.0
        self._keeping_up = 1.0  # also slows their time, when the aircraft trails its setpoint

    @property
    def end(self) -> Point:
        return self._leg.end

    def go_to(self, end: Point, then: Point | None = None) -> None:
        """Begin the next leg. With `then` it need not stop at `end`."""
        prepared = self._next if self._next and self._next.end == end else None
        self._last = self._leg
        self._leg = prepared or Leg(self.end, end, self.speed_mps, self._parameters)
        self._next = Leg(end, then, self.speed_mps, self._parameters) if then else None
        self.reached = False

    def set_speed(self, speed_mps: float) -> None:
        if speed_mps < LEAST_SPEED_MPS:
            return
        self._pace_rate *= self.speed_mps / speed_mps
        self.speed_mps = speed_mps
        for leg in (self._leg, self._next):
            if leg:
                leg.set_speed(speed_mps)

    def advance(self, quad: Quad, dt_s: float) -> Setpoint:
        self._update_pace(quad, dt_s)
        leg_dt_s = dt_s * self._pace * self._keeping_up
        leg, following = self._leg, self._next
        if self._last and self._last.profile.left_s <= 0:
            self._last = None
        moving = [self._last, leg] if self._last else [leg]
        if following and (following.profile.time_s or self._may_turn(following)):
            moving.append(following)
        place, height = moving[0].start
        velocity = accel = 0j
        for part in moving:
            part.profile.time_s += leg_dt_s
            along_m, along_mps, along_mps2 = part.profile.at(part.profile.time_s)
            place += part.across * along_m
            height += part.up * along_m
            velocity += part.across * along_mps
            accel += part.across * along_mps2
        if following:
            self.reached |= following.profile.time_s >= leg.profile.left_s
        elif leg.profile.left_s <= 0:
            self.reached |= abs(quad.place_m - leg.end.place_m) <= self._parameters["WPNAV_RADIUS"] / 100
        pace = self._pace
        return Setpoint(place, height, velocity * pace, accel * pace**2 + velocity * self._pace_rate)

    def _update_pace(self, quad: Quad, dt_s: float) -> None:
        parameters = self._parameters
        accel_mps2 = parameters["WPNAV_ACCEL"] / 100
        if self.paused or self._pace != 1:
            error_mps = ((0 if self.paused else 1) - self._pace) * self.speed_mps
            rate_mps2 = shape(error_mps, self._pace_rate * self.speed_mps, parameters, dt_s).real
            self._pace_rate = rate_mps2 / self.speed_mps
            self._pace += self._pace_rate * dt_s
            if not 0 <= self._pace <= 1:
                self._pace, self._pace_rate = min(max(self._pace, 0.0), 1.0), 0.0
        able = 1.0
        if asked_mps := abs(quad.asked_mps):
            spare_mps = (quad.velocity_mps - POSITION_GAIN * quad.error_m) * asked_mps / quad.asked_mps
            able = min(max(0.05 + spare_mps.real / asked_mps, 0.0), 1.0)
        self._keeping_up += (able - self._keeping_up) * min(dt_s * parameters["WPNAV_JERK"] / accel_mps2, 1)

    def _may_turn(self, following: Leg) -> bool:
        """Whether the middle of a turn begun now would be near enough, slow enough and gentle enough."""
        leg, parameters = self._leg, self._parameters
        before, after = leg.profile, following.profile
        if not before.braking or before.left_s > after.running.end_s:
            return False
        out_m, out_mps, out_mps2 = before.at(before.time_s + before.left_s / 2)
        in_m, in_mps, in_mps2 = after.at(before.left_s / 2)

        def size(old: float, new: float) -> float:
            return math.hypot(
                abs(leg.across * old + following.across * new), leg.up * old + following.up * new
            )

        corner_mps2 = (parameters["WPNAV_ACCEL_C"] or 2 * parameters["WPNAV_ACCEL"]) / 100
        return (
            size(out_m - before.length_m, in_m) < parameters["WPNAV_RADIUS"] / 100
            and size(out_mps, in_mps) < min(before.speed_mps, after.speed_mps)
            and size(out_mps2, in_mps2) < corner_mps2
        )


class Drift:
    """Follows a velocity, as GUIDED does. With none asked it brakes and holds its place."""

    def __init__(self, parameters: Mapping[str, float], quad: Quad) -> None:
        self.wanted_mps = 0j
        self.climb_mps = 0.0
        self._parameters = parameters
        self._setpoint = Setpoint(quad.place_m, quad.height_m, quad.velocity_mps, 0j)

    def advance(self, quad: Quad, dt_s: float) -> Setpoint:
        place, height, velocity, accel = self._setpoint
        accel = shape(self.wanted_mps - velocity, accel, self._parameters, dt_s)
        place += velocity * dt_s + accel * dt_s**2 / 2
        place = quad.place_m + clip(place - quad.place_m, 10.0)  # it waits for an aircraft that cannot follow
        self._setpoint = Setpoint(
            place, max(height + self.climb_mps * dt_s, 0), velocity + accel * dt_s, accel
        )
        return self._setpoint


def shape(error_mps: complex, accel_mps2: complex, parameters: Mapping[str, float], dt_s: float) -> complex:
    """The next acceleration that closes a speed error within the position controller's limits."""
    most_mps2, jerk_mps3 = parameters["WPNAV_ACCEL"] / 100, parameters["PSC_JERK_XY"]
    wanted_mps2 = clip(closing_rate(error_mps, min(jerk_mps3 / most_mps2, 1 / dt_s), jerk_mps3), most_mps2)
    return accel_mps2 + clip(wanted_mps2 - accel_mps2, jerk_mps3 * dt_s)
