"""Which height to fly a field at.

Lower is nearer to the nodes, and saves the climb. But an antenna may be weak overhead, and nodes may stand
on masts or hills, so each height is planned in full. Nothing here knows of trees, wires or terrain.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from companion.field.prediction import predict
from companion.field.tour.api import DEFAULT_MARGIN_M, plan_tour
from companion.field.tour.path import on_map
from companion.model.progress import StagedAdvance, keep_going
from companion.model.reach import at_height
from companion.model.scenario import FieldScenario

DEFAULT_MIN_HEIGHT_M = 10.0
_LADDER_M = (10.0, 15.0, 20.0, 30.0, 45.0, 60.0, 90.0, 120.0)  # the last is the usual legal ceiling
_EFFORT = 0.25  # of a whole search: the heights differ by more than the searches do


class HeightChoice(NamedTuple):
    """A height, with the nodes that its tour serves and its predicted energy from lift-off to landing."""

    height_m: float
    nodes_served: int
    energy_j: float


def heights_to_try(field: FieldScenario, min_height_m: float = DEFAULT_MIN_HEIGHT_M) -> list[float]:
    """The field's own height, then rising from the least."""
    above_m = [height_m for height_m in _LADDER_M if height_m > min_height_m]
    return list(dict.fromkeys([field.height_m, min_height_m, *above_m]))


def compare_heights(
    field: FieldScenario,
    heights_m: Sequence[float],
    seed: int = 0,
    margin_m: float = DEFAULT_MARGIN_M,
    progress: StagedAdvance = keep_going,
) -> list[HeightChoice]:
    """A row for each height, by rising height. When `progress` says stop, the later heights are left out."""
    choices = []
    for index, height_m in enumerate(heights_m):
        if index and not progress("height", index / len(heights_m), 1.0):
            break

        def searching(_: str, done: float, end: float, index: int = index) -> bool:
            return progress("height", (index + done) / len(heights_m), (index + end) / len(heights_m))

        lifted = at_height(field, height_m)
        tour = plan_tour(lifted, seed=seed, margin_m=margin_m, effort=_EFFORT, progress=searching)
        served = len(lifted.nodes) + len(lifted.unreached) - len(tour.plan.unserved)
        choices.append(
            HeightChoice(height_m, served, predict(on_map(lifted, tour), tour.plan).total.energy_j)
        )
    return sorted(choices)


def best_height(choices: Iterable[HeightChoice], min_height_m: float) -> HeightChoice | None:
    """Of those that are high enough, the one that serves most nodes on the least energy."""
    allowed = [choice for choice in choices if choice.height_m >= min_height_m]
    return min(allowed, key=lambda choice: (-choice.nodes_served, choice.energy_j), default=None)
