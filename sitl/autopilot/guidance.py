"""Where a copter should be from moment to moment: along legs, round a circle, or at a given velocity."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sitl.autopilot.airframe import POSITION_GAIN, Quad, Setpoint, clip, closing_rate
from sitl.autopilot.geometry import Point, Vector
from sitl.autopilot.legs import Line, Spline

LEAST_SPEED_MPS = 0.1
_LEAST_TERRAIN_PACE = 0.01  # AC_PosControl::pos_offset_z_scaler
_LEAST_ANGULAR_ACCEL = math.radians(2)  # AC_Circle, per s²
_LEASH_M = 10.0

Ground = Callable[[complex], float]  # the ground's height above home at a place


@dataclass(frozen=True)
class Aim:
    """The end of a leg. A spline's shape also depends on the waypoint beyond, unless it stops at its end."""

    point: Point
    spline: bool = False
    beyond: "Aim | None" = None

    def tangent(self, start: Point) -> Vector:
        """A spline's direction at its end: along the next line, or parallel to the chord over both legs."""
        beyond = self.beyond
        if beyond is None or beyond.point.above_terrain != self.point.above_terrain:
            return Vector()
        return beyond.point.vector - (start if beyond.spline else self.point).vector


class Track:
    """Follows legs, as AC_WPNav does.

    A corner between lines is the end of one and the start of the next, flown at once and added. A spline
    is entered and left at speed.
    """

    def __init__(
        self, parameters: Mapping[str, float], ground: Ground, start: Point, speed_mps: float
    ) -> None:
        self.paused = False
        self.reached = True
        self.speed_mps = speed_mps
        self._parameters = parameters
        self._ground = ground
        self._last: Line | None = None
        self._leg: Line | Spline = Line(start, start, speed_mps, parameters)
        self._next: Line | Spline | None = None
        self._flies_through = False  # the leg is not meant to end at rest
        self._target_mps = 0.0
        self._pace = 1.0  # how fast the legs' time runs: a pause takes it to zero
        self._pace_rate = 0.0
        self._keeping_up = 1.0  # also slows their time, when the aircraft trails its setpoint
        self._terrain_m = 0.0  # added to the heights of a leg above terrain; it lags the ground

    @property
    def end(self) -> Point:
        return self._leg.end

    def go_to(self, aim: Aim, then: Aim | None = None) -> None:
        """Begin the next leg. With `then` it need not stop at its end."""
        old = self._leg
        start = self._in_frame_of(aim.point)
        joined = self._flies_through and start == old.end
        between_lines = isinstance(old, Line) and not aim.spline
        self._last = old if isinstance(old, Line) and between_lines and start == old.end else None
        if between_lines and isinstance(self._next, Line) and self._next.end == aim.point:
            self._leg = self._next
        else:
            self._leg = self._make_leg(start, old.end_tangent if joined else Vector(), aim)
            if joined and not between_lines:
                self._leg.enter(self._target_mps, old.overrun_m)
        self._prepare(then if then and then.point.above_terrain == aim.point.above_terrain else None)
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
        old_pace = self._pace
        self._update_pace(self._follow_terrain(quad, dt_s), dt_s)
        self._update_keeping_up(quad, dt_s)
        leg = self._leg
        if isinstance(leg, Spline):
            position, velocity = leg.advance(dt_s, (old_pace, self._pace), self._keeping_up)
            accel_mps2 = velocity.across * self._pace_rate
        else:
            position, velocity, accel_mps2 = self._advance_lines(leg, dt_s)
        self._target_mps = abs(velocity)
        if isinstance(leg, Line) and isinstance(self._next, Line):
            self.reached |= self._next.profile.time_s >= leg.profile.left_s
        elif leg.finished:
            near = abs(quad.place_m - leg.end.place_m) <= self._parameters["WPNAV_RADIUS"] / 100
            self.reached |= near or self._flies_through
        return Setpoint(position.across, position.up + self._terrain_m, velocity.across, accel_mps2)

    def _in_frame_of(self, point: Point) -> Point:
        """The last leg's end, with its height counted as `point` counts it."""
        end = self.end
        if end.above_terrain == point.above_terrain:
            return end
        height_m = end.height_m + self._terrain_m
        self._terrain_m = self._ground(end.place_m) if point.above_terrain else 0.0
        return Point(end.place_m, height_m - self._terrain_m, point.above_terrain)

    def _make_leg(self, start: Point, start_tangent: Vector, aim: Aim) -> Line | Spline:
        if not aim.spline:
            return Line(start, aim.point, self.speed_mps, self._parameters)
        tangents = (start_tangent, aim.tangent(start))
        return Spline(start, aim.point, tangents, self.speed_mps, self._parameters)

    def _prepare(self, then: Aim | None) -> None:
        leg = self._leg
        self._next = self._make_leg(leg.end, leg.end_tangent, then) if then else None
        self._flies_through = then is not None or (isinstance(leg, Spline) and abs(leg.end_tangent) > 0)
        if self._next and (isinstance(leg, Spline) or isinstance(self._next, Spline)):
            leg.leave_at(self._next.max_entry_mps)

    def _advance_lines(self, leg: Line, dt_s: float) -> tuple[Vector, Vector, complex]:
        """Position, velocity and horizontal acceleration, summed over the lines that are under way."""
        if self._last and self._last.finished:
            self._last = None
        moving = [self._last, leg] if self._last else [leg]
        following = self._next
        if isinstance(following, Line) and (following.profile.time_s or self._may_turn(leg, following)):
            moving.append(following)
        place_m, height_m, _ = moving[0].start
        across_mps = accel_mps2 = 0j
        climb_mps = 0.0
        for line in moving:
            line.profile.time_s += dt_s * self._pace * self._keeping_up
            along_m, along_mps, along_mps2 = line.profile.at(line.profile.time_s)
            place_m += line.direction.across * along_m
            height_m += line.direction.up * along_m
            across_mps += line.direction.across * along_mps
            climb_mps += line.direction.up * along_mps
            accel_mps2 += line.direction.across * along_mps2
        accel_mps2 = accel_mps2 * self._pace**2 + across_mps * self._pace_rate
        return Vector(place_m, height_m), Vector(across_mps * self._pace, climb_mps * self._pace), accel_mps2

    def _follow_terrain(self, quad: Quad, dt_s: float) -> float:
        """Returns the pace that it allows: none once the height is a whole WPNAV_TER_MARGIN out."""
        if not self.end.above_terrain:
            return 1.0
        parameters = self._parameters
        error_m = self._ground(quad.place_m) - self._terrain_m
        accel_mps2 = parameters["WPNAV_ACCEL_Z"] / 100
        gain = min(parameters["PSC_JERK_Z"] / accel_mps2 / 2, 1 / dt_s)
        max_mps = parameters["WPNAV_SPEED_UP" if error_m > 0 else "WPNAV_SPEED_DN"] / 100
        self._terrain_m += clip(closing_rate(error_m, gain, accel_mps2 / 2), max_mps).real * dt_s
        margin_used = abs(error_m) / parameters["WPNAV_TER_MARGIN"]
        return min(max(2 * (1 - margin_used), _LEAST_TERRAIN_PACE), 1.0)

    def _update_pace(self, allowed: float, dt_s: float) -> None:
        wanted = 0.0 if self.paused else allowed
        if self._pace == wanted == 1:
            return
        error_mps = (wanted - self._pace) * self.speed_mps
        rate_mps2 = shape(error_mps, self._pace_rate * self.speed_mps, self._parameters, dt_s).real
        self._pace_rate = rate_mps2 / self.speed_mps
        self._pace += self._pace_rate * dt_s
        if not 0 <= self._pace <= 1:
            self._pace = min(max(self._pace, 0.0), 1.0)
            self._pace_rate = 0.0

    def _update_keeping_up(self, quad: Quad, dt_s: float) -> None:
        able = 1.0
        if asked_mps := abs(quad.asked_mps):
            spare_mps = (quad.velocity_mps - POSITION_GAIN * quad.error_m) * asked_mps / quad.asked_mps
            able = min(max(0.05 + spare_mps.real / asked_mps, 0.0), 1.0)
        lag_s = self._parameters["WPNAV_ACCEL"] / 100 / self._parameters["WPNAV_JERK"]
        self._keeping_up += (able - self._keeping_up) * min(dt_s / lag_s, 1)

    def _may_turn(self, leg: Line, following: Line) -> bool:
        """Whether the middle of a turn begun now would be near enough, slow enough and gentle enough."""
        parameters = self._parameters
        before = leg.profile
        after = following.profile
        if not before.braking or before.left_s > after.running.end_s:
            return False
        out_m, out_mps, out_mps2 = before.at(before.time_s + before.left_s / 2)
        in_m, in_mps, in_mps2 = after.at(before.left_s / 2)

        def size(old: float, new: float) -> float:
            return abs(leg.direction * old + following.direction * new)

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

    def chase(self, place_m: complex, max_mps: float) -> None:
        """Make for a place as if it stood still, so that one that moves is trailed and its bends are cut."""
        accel_mps2 = self._parameters["WPNAV_ACCEL"] / 100
        gain = self._parameters["PSC_JERK_XY"] / accel_mps2 / 2
        self.wanted_mps = clip(closing_rate(place_m - self._setpoint.place_m, gain, accel_mps2 / 2), max_mps)

    def advance(self, quad: Quad, dt_s: float) -> Setpoint:
        place, height, velocity, accel = self._setpoint
        accel = shape(self.wanted_mps - velocity, accel, self._parameters, dt_s)
        place += velocity * dt_s + accel * dt_s**2 / 2
        place = quad.place_m + clip(place - quad.place_m, _LEASH_M)  # it waits for an aircraft that lags
        self._setpoint = Setpoint(place, height + self.climb_mps * dt_s, velocity + accel * dt_s, accel)
        return self._setpoint


class Circle(Drift):
    """Chases a point that goes round a centre, as AC_Circle does. A negative radius is anticlockwise.

    The point turns at CIRCLE_RATE, but no faster than the track's speed or half the acceleration allow.
    """

    def __init__(
        self, parameters: Mapping[str, float], quad: Quad, track: Track, centre_m: complex, radius_m: float
    ) -> None:
        super().__init__(parameters, quad)
        self.turns = 0.0
        self._track = track
        self._centre_m = centre_m
        self._radius_m = abs(radius_m)
        self._sense = -1 if radius_m < 0 else 1
        self._start_rad = cmath.phase(quad.place_m - centre_m)
        self._rate_rad_per_s = 0.0

    def advance(self, quad: Quad, dt_s: float) -> Setpoint:
        wanted_rate = math.radians(abs(self._parameters["CIRCLE_RATE"]))
        angular_accel = wanted_rate
        if self._radius_m:
            accel_mps2 = self._parameters["WPNAV_ACCEL"] / 100
            max_mps = min(self._track.speed_mps, math.sqrt(accel_mps2 / 2 * self._radius_m))
            wanted_rate = min(wanted_rate, max_mps / self._radius_m)
            angular_accel = accel_mps2 / self._radius_m
        max_change = max(angular_accel, _LEAST_ANGULAR_ACCEL) * dt_s
        self._rate_rad_per_s += min(max(wanted_rate - self._rate_rad_per_s, -max_change), max_change)
        self.turns += self._rate_rad_per_s * dt_s / math.tau
        bearing_rad = self._start_rad + self._sense * self.turns * math.tau
        self.chase(self._centre_m + cmath.rect(self._radius_m, bearing_rad), self._track.speed_mps)
        return super().advance(quad, dt_s)


def shape(error_mps: complex, accel_mps2: complex, parameters: Mapping[str, float], dt_s: float) -> complex:
    """The next acceleration that closes a speed error within the position controller's limits."""
    max_mps2 = parameters["WPNAV_ACCEL"] / 100
    jerk_mps3 = parameters["PSC_JERK_XY"]
    wanted_mps2 = clip(closing_rate(error_mps, min(jerk_mps3 / max_mps2, 1 / dt_s), jerk_mps3), max_mps2)
    return accel_mps2 + clip(wanted_mps2 - accel_mps2, jerk_mps3 * dt_s)
