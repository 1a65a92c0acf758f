"""Every algorithm on one scenario."""

from typing import NamedTuple

from companion.errors import InputError
from companion.model.scenario import Scenario
from companion.schedule.api import ALGORITHMS, plan
from companion.schedule.validate import check_scenario


class Compared(NamedTuple):
    """Where the algorithm does not apply, `refusal` says why and the figures are None."""

    algorithm: str
    energy_j: float | None = None
    duration_s: float | None = None
    nodes_served: int | None = None
    refusal: str | None = None


def compare(scenario: Scenario) -> list[Compared]:
    """A row for each of ALGORITHMS. Raises InputError for a scenario that none can plan."""
    check_scenario(scenario)
    return [_row(scenario, algorithm) for algorithm in ALGORITHMS]


def _row(scenario: Scenario, algorithm: str) -> Compared:
    try:
        result = plan(scenario, algorithm)
    except InputError as error:
        return Compared(algorithm, refusal=str(error))
    return Compared(algorithm, result.energy_j, result.duration_s, len(scenario.nodes) - len(result.unserved))
