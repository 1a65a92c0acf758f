"""`can_stop`, for callers that do not yet ask the aircraft itself."""

from companion.model.aircraft import Aircraft


def can_stop(aircraft: Aircraft) -> bool:
    return not aircraft.fixed_wing
