"""Speed along one straight leg, with the habits of ArduCopter's S-curves."""

import math
from dataclasses import dataclass

Motion = tuple[float, float, float]  # metres, m/s, m/s²

_EXIT_STEP_MPS = 0.05


@dataclass(frozen=True)
class Limits:
    """What bounds a change of speed."""

    accel_mps2: float
    jerk_mps3: float
    easing_s: float  # the jerk itself takes this long to build up

    def peak_mps2(self, change_mps: float) -> float:
        jerk = self.jerk_mps3
        easing = self.easing_s
        jerk_bound = jerk * (math.sqrt(easing**2 + 4 * change_mps / jerk) - easing) / 2
        return min(self.accel_mps2, jerk_bound, change_mps / (2 * easing))

    def rise_s(self, peak_mps2: float) -> float:
        return max(peak_mps2 / self.jerk_mps3, self.easing_s)

    def duration_s(self, change_mps: float) -> float:
        if change_mps < 1e-9:
            return 0.0
        peak = self.peak_mps2(change_mps)
        return change_mps / peak + self.rise_s(peak) + self.easing_s

    def distance_m(self, low_mps: float, high_mps: float) -> float:
        return (low_mps + high_mps) / 2 * self.duration_s(high_mps - low_mps)

    def change_within(self, low_mps: float, high_mps: float, room_m: float) -> float:
        """As much of the rise from `low_mps` to `high_mps` as fits in `room_m`."""

        def fits(change_mps: float) -> bool:
            return self.distance_m(low_mps, low_mps + change_mps) <= room_m

        least = 0.0
        most = high_mps - low_mps
        if fits(most):
            return most
        for _ in range(30):
            middle = (least + most) / 2
            least, most = (middle, most) if fits(middle) else (least, middle)
        return least


class Ramp:
    """One change of speed, with a trapezium of acceleration. Before and after it the speed is steady."""

    def __init__(self, limits: Limits, start_s: float, start_m: float, from_mps: float, to_mps: float):
        change_mps = abs(to_mps - from_mps)
        duration_s = limits.duration_s(change_mps)
        self.start_s = start_s
        self.end_s = start_s + duration_s
        self.start_m = start_m
        self.end_m = start_m + duration_s * (from_mps + to_mps) / 2
        self.from_mps = from_mps
        self.to_mps = to_mps
        self._kinks: list[tuple[float, float]] = []  # when the jerk steps, and by how much
        if duration_s:
            peak = limits.peak_mps2(change_mps)
            rise_s = limits.rise_s(peak)
            pad_s = limits.easing_s / 2
            jerk = math.copysign(peak / rise_s, to_mps - from_mps)
            first_s = start_s + pad_s
            last_s = self.end_s - pad_s
            self._kinks = [
                (first_s, jerk),
                (first_s + rise_s, -jerk),
                (last_s - rise_s, -jerk),
                (last_s, jerk),
            ]

    def at(self, time_s: float) -> Motion:
        if time_s >= self.end_s:
            return self.end_m + self.to_mps * (time_s - self.end_s), self.to_mps, 0.0
        position = self.start_m + self.from_mps * (time_s - self.start_s)
        speed = self.from_mps
        accel = 0.0
        for kink_s, jerk in self._kinks:
            if (since := time_s - kink_s) > 0:
                accel += jerk * since
                speed += jerk * since**2 / 2
                position += jerk * since**3 / 6
        return position, speed, accel


class Profile:
    """A ramp that must finish, at most one queued behind it, and a brake.

    It runs from rest to rest, but beside a spline.
    """

    def __init__(self, length_m: float, speed_mps: float, limits: Limits) -> None:
        self.length_m = length_m
        self.speed_mps = speed_mps
        self.time_s = 0.0
        self._limits = limits
        self._entry_mps = 0.0
        self._exit_mps = 0.0
        self._queued: Ramp
        self._plan_from_start()

    @property
    def left_s(self) -> float:
        return self.brake.end_s - self.time_s

    @property
    def braking(self) -> bool:
        return self.time_s >= self.brake.start_s

    def at(self, time_s: float) -> Motion:
        if time_s >= self.brake.end_s:
            exit_mps = self.brake.to_mps
            return self.length_m + exit_mps * (time_s - self.brake.end_s), exit_mps, 0.0
        if time_s >= self.brake.start_s:
            return self.brake.at(time_s)
        return (self._queued if time_s >= self._queued.start_s else self.running).at(time_s)

    def enter_at(self, speed_mps: float) -> None:
        self._entry_mps = speed_mps
        self._plan_from_start()

    def leave_at(self, speed_mps: float) -> None:
        self._exit_mps = speed_mps
        self._queue(self._queued.to_mps)

    def set_speed(self, speed_mps: float) -> None:
        if math.isclose(speed_mps, self.speed_mps, abs_tol=1e-6):
            return
        self.speed_mps = speed_mps
        if self.braking:
            return
        if self.time_s == 0:
            self._plan_from_start()
            return
        if self.time_s > self._queued.end_s:
            position_m, now_mps, _ = self.at(self.time_s)
            self.running = Ramp(self._limits, self.time_s, position_m, now_mps, now_mps)
        elif self.time_s >= self.running.end_s:
            self.running = self._queued
        self._cut_short()
        self._queue(self._reachable_mps())

    def _plan_from_start(self) -> None:
        top_mps = self._limits.change_within(0.0, self.speed_mps, self.length_m / 2)
        entry_mps = min(self._entry_mps, top_mps)
        if entry_mps:  # under a limit on jerk, a rise from a speed can take more room than one from rest
            top_mps = entry_mps + self._limits.change_within(entry_mps, top_mps, self.length_m / 2)
        self.running = Ramp(self._limits, 0.0, 0.0, entry_mps, top_mps)
        self._queue(top_mps)

    def _cut_short(self) -> None:
        """A rise that is taken back loses what is left of its spell at full acceleration."""
        ramp = self.running
        limits = self._limits
        shoulder_s = limits.rise_s(limits.accel_mps2) + limits.easing_s
        spare_s = ramp.end_s - shoulder_s - max(self.time_s, ramp.start_s + shoulder_s)
        if spare_s > 0 and ramp.to_mps > max(ramp.from_mps, self.speed_mps):
            top_mps = max(self.speed_mps, ramp.to_mps - limits.accel_mps2 * spare_s)
            self.running = Ramp(limits, ramp.start_s, ramp.start_m, ramp.from_mps, top_mps)
            self._queue(top_mps)

    def _reachable_mps(self) -> float:
        """A queued ramp is sized to half the way to the brake, and needs twelve easings of time."""
        from_mps = self.running.to_mps
        limits = self._limits
        room_m = self.brake.start_m - self.running.end_m
        ceiling_mps = room_m / (12 * limits.easing_s)
        if from_mps >= ceiling_mps:
            return from_mps
        if self.speed_mps < from_mps:
            return from_mps - limits.change_within(self.speed_mps, from_mps, room_m / 2)
        return from_mps + limits.change_within(from_mps, min(self.speed_mps, ceiling_mps), room_m / 2)

    def _queue(self, speed_mps: float) -> None:
        before = self.running
        limits = self._limits
        self._queued = queued = Ramp(limits, before.end_s, before.end_m, before.to_mps, speed_mps)
        exit_mps = min(self._exit_mps, speed_mps)
        room_m = self.length_m - queued.end_m
        while 0 < exit_mps < speed_mps and limits.distance_m(exit_mps, speed_mps) > room_m:
            exit_mps = min(exit_mps + _EXIT_STEP_MPS, speed_mps)  # the spline that follows brakes the rest
        cruise_m = max(room_m - limits.distance_m(exit_mps, speed_mps), 0.0)
        cruise_s = cruise_m / speed_mps if speed_mps else 0.0
        self.brake = Ramp(limits, queued.end_s + cruise_s, queued.end_m + cruise_m, speed_mps, exit_mps)
