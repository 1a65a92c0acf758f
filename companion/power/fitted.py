"""From a survey of logs to an aircraft, with what an earlier aircraft file knew kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from companion.errors import InputError
from companion.formats.parameters import with_parameters
from companion.model.aircraft import Aircraft
from companion.model.autopilot import DEFAULT_ACCEL_MPS2, Autopilot
from companion.model.loading import air_density_kgpm3
from companion.power.fit import Fit, fit_legs, fit_wing
from companion.power.legs import Leg
from companion.power.manoeuvres import learn_manoeuvres
from companion.power.rates import learn_rates
from companion.power.survey import Survey


def fit_survey(survey: Survey, model: str | None = None, wind: bool = True) -> Fit:
    """The curve for a set of logs. Without a `model` it takes the one that suits the aircraft."""

    def fitted(legs: Sequence[Leg]) -> Fit:
        if survey.fixed_wing and model is None:
            return fit_wing(legs, wind)
        return fit_legs(legs, model or "polynomial", survey.fixed_wing, wind)

    fit = fitted(survey.legs)
    # A wing cruises on so little that a climb too slow to spoil a copter's leg can be a third of its power.
    climb_j_per_m = learn_manoeuvres(fit, survey.motions).climb_j_per_m if fit.fixed_wing else None
    if not climb_j_per_m:
        return fit
    return fitted(
        [
            replace(leg, power_w=max(leg.power_w - climb_j_per_m * leg.climb_mps, leg.power_w / 2))
            for leg in survey.legs
        ]
    )


def fitted_aircraft(
    fit: Fit,
    survey: Survey,
    earlier: Aircraft | None = None,
    payload_kg: float = 0.0,
    altitude_m: float | None = None,
    temperature_c: float | None = None,
) -> tuple[Aircraft, list[str]]:
    """With notes on what was kept or taken from where. The payload and the air are those of the flights."""
    measured = fit.aircraft(max_accel_mps2=DEFAULT_ACCEL_MPS2)
    if earlier and earlier.fixed_wing != fit.fixed_wing and earlier.source != "fit":
        earlier = replace(
            earlier, max_speed_mps=measured.max_speed_mps, min_speed_mps=0.0, autopilot=Autopilot()
        )
    base = earlier or measured
    learnt = learn_manoeuvres(fit, survey.motions)
    altitude_m = _altitude_m(survey) if altitude_m is None else altitude_m
    known_air = altitude_m is not None or temperature_c is not None
    aircraft = replace(
        base,
        power=fit.curve,
        speed_range_mps=fit.speed_range_mps,
        min_speed_mps=measured.min_speed_mps,
        max_speed_mps=measured.max_speed_mps,
        max_accel_mps2=base.max_accel_mps2 or DEFAULT_ACCEL_MPS2,
        curve_source="fit",
        power_error=learnt.power_error,
        payload_kg=payload_kg,
        air_density_kgpm3=round(air_density_kgpm3(altitude_m or 0.0, temperature_c), 3)
        if known_air
        else None,
        climb_j_per_m=base.climb_j_per_m if learnt.climb_j_per_m is None else learnt.climb_j_per_m,
        descent_j_per_m=base.descent_j_per_m if learnt.descent_j_per_m is None else learnt.descent_j_per_m,
        speed_change_j_per_mps=learnt.speed_change_j_per_mps or base.speed_change_j_per_mps,
        true_airspeed_ratio=fit.true_airspeed_ratio if fit.fixed_wing else None,
        hover_w=learnt.hover_w or base.hover_w,
    )
    aircraft, notes = _with_autopilot(aircraft, survey)
    if earlier:
        aircraft = _within_earlier_limits(aircraft, earlier)
    if aircraft.max_speed_mps < measured.max_speed_mps:
        notes.append(
            f"max_speed_mps stays at {aircraft.max_speed_mps:g}; the data allows {measured.max_speed_mps:g}"
        )
    return aircraft, notes


def _altitude_m(survey: Survey) -> float | None:
    altitudes_m = np.concatenate([motion.track["altitude_m"][motion.airborne] for motion in survey.motions])
    altitudes_m = altitudes_m[(altitudes_m > -500) & (altitudes_m < 9000) & (altitudes_m != 0)]
    return float(np.median(altitudes_m)) if len(altitudes_m) else None


def _with_autopilot(aircraft: Aircraft, survey: Survey) -> tuple[Aircraft, list[str]]:
    """From the last log that holds parameters. Another maker's autopilot shows its rates only by flying."""
    for motion in reversed(survey.motions):
        try:
            tuned = with_parameters(aircraft, motion.track.parameters, motion.track.source)
        except InputError:
            continue
        if not aircraft.fixed_wing:  # it was flown faster than its own speed, or the curve ends there anyway
            tuned = replace(tuned, max_speed_mps=aircraft.max_speed_mps)
        return tuned, [f"the autopilot's limits are taken from the parameters in {motion.track.source}"]
    foreign = [motion for motion in survey.motions if not motion.track.from_ardupilot]
    rates = {} if aircraft.fixed_wing else learn_rates(foreign)
    if not rates:
        return aircraft, []
    learnt = ", ".join(f"{key} {value:g}" for key, value in rates.items())
    accel_mps2 = rates.pop("accel_mps2", aircraft.max_accel_mps2)
    aircraft = replace(aircraft, max_accel_mps2=accel_mps2, autopilot=replace(aircraft.autopilot, **rates))
    return aircraft, [f"the flights show {learnt}"]


def _within_earlier_limits(aircraft: Aircraft, earlier: Aircraft) -> Aircraft:
    """A limit that somebody chose holds. One that only marked the end of earlier data or a guess does not."""
    guessed = earlier.source in ("example", "estimate") and earlier.autopilot.speed_mps is None
    low_mps, high_mps = earlier.speed_range_mps or (0.0, np.inf)
    max_speed_mps = aircraft.max_speed_mps
    min_speed_mps = aircraft.min_speed_mps
    if not guessed and earlier.max_speed_mps < high_mps - 0.01:
        max_speed_mps = max(min(max_speed_mps, earlier.max_speed_mps), min_speed_mps)
    if not guessed and earlier.min_speed_mps > low_mps + 0.01:
        min_speed_mps = min(max(min_speed_mps, earlier.min_speed_mps), max_speed_mps)
    return replace(aircraft, min_speed_mps=min_speed_mps, max_speed_mps=max_speed_mps)
