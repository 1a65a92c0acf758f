"""What the service says at its start about speeds that a fitted curve's data does not cover."""

from companion.model.aircraft import Aircraft


def range_warnings(aircraft: Aircraft) -> list[str]:
    if aircraft.speed_range_mps is None:
        return []
    low_mps, high_mps = aircraft.speed_range_mps
    found = []
    if aircraft.min_speed_mps < low_mps:
        found.append(f"no power data below {low_mps:g} m/s: slower flight for a node is extrapolated")
    if aircraft.max_speed_mps > high_mps:
        found.append(f"no power data above {high_mps:g} m/s: that is the limit, not max_speed_mps")
    return found
