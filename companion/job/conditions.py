"""The aircraft as it will fly this job: with its payload, in the site's air."""

from companion.job.options import JobOptions
from companion.model.aircraft import Aircraft
from companion.model.loading import air_density_kgpm3, flying_mass_kg, loaded

# A mission's home altitude gives the air only as well as the weather allows: 15 °C is 5 % of density.
_WEATHER_SHARE = 0.05


def in_conditions(
    aircraft: Aircraft, options: JobOptions, home_altitude_m: float = 0.0
) -> tuple[Aircraft, list[str]]:
    """With a note for each thing that was changed or assumed. A home altitude of 0 is unknown."""
    density_kgpm3 = _density_kgpm3(aircraft, options, home_altitude_m)
    changed = loaded(aircraft, options.payload_kg, density_kgpm3)
    causes = []
    notes = []
    if changed.payload_kg != aircraft.payload_kg:
        causes.append(f"a payload of {changed.payload_kg:g} kg in place of {aircraft.payload_kg:g}")
        if aircraft.mass_kg is None:
            notes.append(
                f"the aircraft file has no mass_kg, so {flying_mass_kg(aircraft):.1f} kg is guessed from its "
                "power; give it, to narrow the interval"
            )
    if density_kgpm3 and changed is not aircraft:
        own = f"{aircraft.air_density_kgpm3:.2f}" if aircraft.air_density_kgpm3 else "sea level's, as assumed"
        causes.append(f"air of {density_kgpm3:.2f} kg/m³ in place of {own}")
    if causes:
        speed_mps = aircraft.best_range_speed_mps
        change = changed.power.watts(speed_mps) / aircraft.power.watts(speed_mps) - 1
        notes.insert(0, f"cruising power is changed by {change:+.0%} for {' and '.join(causes)}")
    return changed, notes


def _density_kgpm3(aircraft: Aircraft, options: JobOptions, home_altitude_m: float) -> float | None:
    own_kgpm3 = aircraft.air_density_kgpm3
    if options.altitude_m is not None or options.temperature_c is not None:
        altitude_m = home_altitude_m if options.altitude_m is None else options.altitude_m
        return air_density_kgpm3(altitude_m, options.temperature_c)
    if own_kgpm3 and home_altitude_m:
        site_kgpm3 = air_density_kgpm3(home_altitude_m)
        if abs(site_kgpm3 / own_kgpm3 - 1) > _WEATHER_SHARE:
            return site_kgpm3
    return None
