"""Cuts a log into legs: stretches of steady, level flight, each one observation for the fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from companion.errors import InputError
from companion.model.power import Floats
from companion.power.logs.track import STEP_S, Integers, Track

MAX_CLIMB_MPS = 0.5
MAX_ACCEL_MPS2 = 0.5
MIN_LOG_S = 10.0
BRIEF_S = 2.0  # a shorter leg may be only a turning point between two manoeuvres
HOVER_MPS = 2.0
_TAXI_MPS = 5.0
_ROTOR_POWER_RATIO = 1.8  # a wing takes this much more than its least power only far below its stall
_ABSURD_MPS = 150.0
_GROUND_M = 1.5
_DRIFT_MPS = 1.5  # within one leg
_REACH = 2  # steps on either side: rates are taken over 2 s

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Leg:
    """A stretch of steady, level flight."""

    flight: tuple[str, int]  # the log, and which start of its clock
    duration_s: float
    power_w: float
    speed_mps: float  # over the ground
    velocity_mps: tuple[float, float] | None = None  # north and east
    airspeed_mps: float | None = None  # measured
    climb_mps: float = 0.0  # the little that "level" allows

    @property
    def flown_mps(self) -> float:
        """The airspeed if it was measured, else the ground speed."""
        return self.airspeed_mps or self.speed_mps


@dataclass(frozen=True)
class Motion:
    """A log's speeds, step by step, and when it is in the air."""

    track: Track
    ground_mps: Floats  # north and east, or one column where the log has no direction
    airspeed_mps: Floats | None  # measured
    accel_mps2: Floats  # horizontal
    climb_mps: Floats | None
    airborne: Mask

    @property
    def speed_mps(self) -> Floats:
        """The airspeed if it was measured, else the ground speed."""
        return np.linalg.norm(self.ground_mps, axis=1) if self.airspeed_mps is None else self.airspeed_mps


def motion_of(track: Track, fixed_wing: bool | None) -> Motion:
    """Raises InputError, with the reason, for a log that holds no usable flight."""
    ground = np.column_stack([track["north_mps"], track["east_mps"]])
    if not np.isfinite(ground).all(axis=1).any():
        ground = np.abs(track["speed_mps"])[:, None]
    # A multirotor's autopilot passes its ground speed off as airspeed.
    measured = fixed_wing is not False and bool((track["airspeed_mps"] > HOVER_MPS).any())
    if measured and not np.isfinite(ground).any():
        ground = track["airspeed_mps"][:, None]
    speed_mps = track["airspeed_mps"] if measured else np.linalg.norm(ground, axis=1)
    airborne = _airborne(track, speed_mps, bool(fixed_wing))
    _refuse_unusable(track, speed_mps, airborne)
    accel_mps2 = np.linalg.norm(_rate(track.steps, ground), axis=1)
    return Motion(track, ground, speed_mps if measured else None, accel_mps2, _climb_mps(track), airborne)


def on_the_wing(legs: Sequence[Leg]) -> list[Leg]:
    """Without a QuadPlane's legs on its rotors: those slower than its leg of least power, and far dearer."""
    sound = [leg for leg in legs if leg.duration_s >= BRIEF_S] or legs
    if not sound:
        return []
    least = sorted(sound, key=lambda leg: leg.power_w)[len(sound) // 5]  # not the very least, which may glide
    return [
        leg
        for leg in legs
        if leg.flown_mps >= least.flown_mps - _DRIFT_MPS or leg.power_w < _ROTOR_POWER_RATIO * least.power_w
    ]


def steady_legs(motion: Motion) -> list[Leg]:
    """Raises InputError, with the reason, for a log that has none."""
    track = motion.track
    power_w = track["power_w"]
    ground = motion.ground_mps
    speed_mps = motion.speed_mps
    accel_mps2 = motion.accel_mps2
    directed = ground.shape[1] == 2
    measured = motion.airspeed_mps is not None
    steady = motion.airborne & (accel_mps2 < MAX_ACCEL_MPS2) & ~(track["doubt"] > 0)
    if motion.climb_mps is not None:  # else it is taken to be level
        steady &= np.abs(motion.climb_mps) < MAX_CLIMB_MPS
    legs = []
    for run in _runs(
        track.steps, steady, np.column_stack([ground, speed_mps if measured else 0 * speed_mps])
    ):
        kept = _settled(run, accel_mps2, power_w)
        velocity = ground[kept].mean(axis=0)
        legs.append(
            Leg(
                flight=(track.source, int(track.flights[run[0]])),
                duration_s=len(kept) * STEP_S,
                power_w=float(power_w[kept].mean()),
                speed_mps=float(np.linalg.norm(velocity)),
                velocity_mps=(float(velocity[0]), float(velocity[1])) if directed else None,
                airspeed_mps=float(speed_mps[kept].mean()) if measured else None,
                climb_mps=0.0 if motion.climb_mps is None else float(motion.climb_mps[kept].mean()),
            )
        )
    if not legs:
        raise refusal(
            track, "no steady, level flight with a sound current; fly straight legs at constant speed"
        )
    return legs


def refusal(track: Track, reason: str) -> InputError:
    return InputError(f"{track.source}: {reason}" + "".join(f" ({warning})" for warning in track.warnings))


def _refuse_unusable(track: Track, speed_mps: Floats, airborne: Mask) -> None:
    power_w = track["power_w"][np.isfinite(track["power_w"])]
    logged_s = len(track.steps) * STEP_S
    if logged_s < MIN_LOG_S:
        flew = "" if airborne.any() or not logged_s else ", and the aircraft never flies"
        raise refusal(track, f"too short: {logged_s:.0f} s of records{flew}; give the log of a whole flight")
    if (np.diff(track.steps) > 10 / STEP_S).mean() > 0.5:
        raise refusal(track, "rows are over 10 s apart; if time is in ms, add --column 'time_s=NAME*0.001'")
    if not (np.abs(power_w) > 0.1).any():
        raise refusal(track, "no current sensor: the log has no battery current; set up a battery monitor")
    if power_w.mean() < 0:
        raise refusal(
            track, "the current is negative; calibrate, or for a CSV add --column 'current_a=NAME*-1'"
        )
    if np.median(power_w) > 50_000:
        raise refusal(track, "power over 50 kW; for mV or mA, add as in --column 'voltage_v=NAME*0.001'")
    if not np.isfinite(speed_mps).any():
        raise refusal(track, "no velocity in the log; fly with a GPS fix, and log it")
    if np.mean(speed_mps > _ABSURD_MPS) > 0.1:
        raise refusal(track, f"speeds over {_ABSURD_MPS:g} m/s; for cm/s, add --column 'speed_mps=NAME*0.01'")
    if not airborne.any():
        raise refusal(track, "the aircraft never flies: it stays on the ground; give the log of a flight")


def _airborne(track: Track, speed_mps: Floats, fixed_wing: bool) -> Mask:
    power_w = track["power_w"]
    low = np.abs(track["height_m"]) < _GROUND_M
    flying: Mask = np.isfinite(power_w) & (speed_mps < _ABSURD_MPS)
    flying &= (speed_mps > _TAXI_MPS) & ~low if fixed_wing else (speed_mps > HOVER_MPS) | ~low
    moving = flying & (speed_mps > HOVER_MPS)
    if not flying.any():
        return flying
    # Idling on the ground, and gliding, take a small part of the power of flight.
    usual_w = np.median(power_w[moving]) if moving.any() else np.quantile(power_w[flying], 0.9)
    return flying & (power_w > max(0.1, (0.05 if fixed_wing else 0.25) * usual_w))


def _climb_mps(track: Track) -> Floats | None:
    if "climb_mps" in track.columns:
        return _smoothed(track["climb_mps"])
    if "height_m" in track.columns:
        return _rate(track.steps, track["height_m"][:, None])[:, 0]
    return None


def _smoothed(values: Floats) -> Floats:
    padded = np.concatenate([values[:1], values, values[-1:]])
    mean: Floats = (padded[:-2] + padded[1:-1] + padded[2:]) / 3
    return mean


def _rate(steps: Integers, values: Floats) -> Floats:
    """NaN next to a gap."""
    rate = np.full(values.shape, np.nan)
    whole = (steps[2 * _REACH :] - steps[: -2 * _REACH] == 2 * _REACH)[:, None]
    change = values[2 * _REACH :] - values[: -2 * _REACH]
    rate[_REACH:-_REACH] = np.where(whole, change / (2 * _REACH * STEP_S), np.nan)
    return rate


def _runs(steps: Integers, steady: Mask, motion: Floats) -> Iterator[Integers]:
    """Unbroken steady stretches, cut again wherever the velocity has drifted."""
    indices = np.flatnonzero(steady)
    smooth = _smoothed(motion)
    for run in np.split(indices, np.flatnonzero(np.diff(steps[indices]) > 1) + 1):
        while len(run):
            ahead = run[: int(600 / STEP_S)]
            drifted = np.linalg.norm(smooth[ahead] - smooth[run[0]], axis=1) > _DRIFT_MPS
            count = int(np.argmax(drifted)) if drifted.any() else len(ahead)
            yield run[:count]
            run = run[count:]


def _settled(run: Integers, accel_mps2: Floats, power_w: Floats) -> Integers:
    """Without the tails of the speed ramps at its ends, and without outlying power."""
    calm = run[accel_mps2[run] <= max(0.1, 3 * np.median(accel_mps2[run]))]
    distance_w = np.abs(power_w[calm] - np.median(power_w[calm]))
    kept: Integers = calm[distance_w <= 5 * np.median(distance_w) + 1e-9]
    return kept
