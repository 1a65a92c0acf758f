"""How payload and air density change an aircraft's power.

With the weight multiplied by w and the air's density by σ, a wing or a rotor keeps its angle of attack at
u = √(w/σ) times the speed, where every force is w times as large. So P'(v) = w·u·P(v/u). This is exact for
the fixed-wing curve, and for a rotor by momentum theory, whose hover power goes with w^1.5/√σ.
"""

import math
from dataclasses import replace

from companion.errors import InputError
from companion.model.aircraft import Aircraft

SEA_LEVEL_DENSITY_KGPM3 = 1.225
# For an aircraft of unknown mass. Small multirotors hover on 100 to 200 W a kilogram, the Matrice 100 on
# about 130; small electric planes stay up on about 40.
_HOVER_W_PER_KG = 130.0
_WING_W_PER_KG = 40.0
# How far a change of power may be off, as a share of that change.
_SCALING_ERROR = 0.25
_SCALING_ERROR_WITHOUT_MASS = 0.5
_POWER_ERRORS = {"estimate": 0.2, "example": 0.1, "fit": 0.08, None: 0.1}  # where the file states none


def air_density_kgpm3(altitude_m: float, temperature_c: float | None = None) -> float:
    """In the International Standard Atmosphere, or at its pressure and another temperature."""
    standard_k = 288.15 - 0.0065 * min(altitude_m, 11_000.0)
    pressure_pa = 101_325.0 * math.pow(standard_k / 288.15, 5.2559)
    kelvin = standard_k if temperature_c is None else temperature_c + 273.15
    return pressure_pa / (287.05 * kelvin)


def power_error(aircraft: Aircraft) -> float:
    """The share of its curve within which nine flights in ten draw."""
    return _POWER_ERRORS[aircraft.source] if aircraft.power_error is None else aircraft.power_error


def flying_mass_kg(aircraft: Aircraft) -> float:
    """With the payload that the curve holds for. It is guessed from the power where the file has none."""
    if aircraft.mass_kg:
        return aircraft.mass_kg + aircraft.payload_kg
    if aircraft.hover_w or not aircraft.fixed_wing:
        return (aircraft.hover_w or aircraft.power.watts(0.0)) / _HOVER_W_PER_KG
    least_mps = aircraft.power.min_power_speed_mps(max(aircraft.min_speed_mps, 0.1), aircraft.max_speed_mps)
    return aircraft.power.watts(least_mps) / _WING_W_PER_KG


def loaded(
    aircraft: Aircraft, payload_kg: float | None = None, density_kgpm3: float | None = None
) -> Aircraft:
    """The aircraft with this payload in this air. None leaves either as the curve has it.

    A curve of unknown air is taken to hold at sea level. A wing's least speed follows its weight.
    """
    payload_kg = aircraft.payload_kg if payload_kg is None else payload_kg
    weight_ratio = 1 + (payload_kg - aircraft.payload_kg) / flying_mass_kg(aircraft)
    if not 1 / 3 <= weight_ratio <= 3:
        raise InputError(
            f"a payload of {payload_kg:g} kg is out of proportion to an aircraft of about "
            f"{flying_mass_kg(aircraft):.1f} kg; give it in kilograms"
        )
    own_density_kgpm3 = aircraft.air_density_kgpm3 or SEA_LEVEL_DENSITY_KGPM3
    density_ratio = (density_kgpm3 or own_density_kgpm3) / own_density_kgpm3
    if weight_ratio == density_ratio == 1:
        return aircraft
    speed_ratio = math.sqrt(weight_ratio / density_ratio)
    power_ratio = weight_ratio * speed_ratio
    guessed = aircraft.mass_kg is None and weight_ratio != 1
    added_error = abs(1 - 1 / power_ratio) * (_SCALING_ERROR_WITHOUT_MASS if guessed else _SCALING_ERROR)
    stall_mps = aircraft.min_speed_mps * max(math.sqrt(weight_ratio), 1.0)
    return replace(
        aircraft,
        # A wing's speeds are indicated ones, which the density does not move.
        power=aircraft.power.scaled(
            power_ratio, math.sqrt(weight_ratio) if aircraft.fixed_wing else speed_ratio
        ),
        min_speed_mps=min(stall_mps, aircraft.max_speed_mps),
        curve_source=aircraft.source,
        power_error=min(math.hypot(power_error(aircraft), added_error), 0.99),
        payload_kg=payload_kg,
        air_density_kgpm3=density_kgpm3 or aircraft.air_density_kgpm3,
        climb_j_per_m=aircraft.climb_j_per_m and aircraft.climb_j_per_m * weight_ratio,
        descent_j_per_m=aircraft.descent_j_per_m and aircraft.descent_j_per_m * weight_ratio,
        speed_change_j_per_mps=aircraft.speed_change_j_per_mps
        and aircraft.speed_change_j_per_mps * weight_ratio,
        true_airspeed_ratio=aircraft.true_airspeed_ratio
        and aircraft.true_airspeed_ratio / math.sqrt(density_ratio),
        hover_w=aircraft.hover_w and aircraft.hover_w * power_ratio,
    )
