"""Orders of visits that keep deadlines: the travelling salesman with time windows, by simulated annealing.

    minimise    length + a price for each second late + a price for each node late, both by priority

Arrival times come from a rough model: top speed between the ranges, and a wait in each. So many chains are
annealed side by side, each of which takes that model's times to be longer or shorter by its own factor.
The hopeful ones find short orders, the wary ones safe orders, and the real scheduler chooses among them.
"""

import numpy as np

from companion.field.tour.visits import Visits
from companion.model.arrays import Floats, Ints
from companion.model.progress import Advance
from companion.model.scenario import FieldScenario

# All tuned, on seeded fields whose deadlines a known order just meets.
_TIME_FACTORS = np.array([0.8, 0.87, 0.93, 1.0, 1.07, 1.15, 1.25, 1.4])
_URGENT_FIRST = (1, 4, 16, None)  # the starting orders take so many of the soonest due first; None is all
_STEPS_A_NODE = 100
_MAX_WORK = 1_000_000  # steps times nodes
_STEPS_A_REPORT = 50
_HOT = 1.0  # in mean leg lengths
_COLD = 0.01
_LATENESS_PRICE = 3.0  # of a metre that the aircraft is behind, in metres of path
_MISS_PRICE = 2.0  # of a late node by the end, in lengths of the first path
_PRIORITY_STEP = 4.0  # each higher priority weighs this much more
_MAX_PRIORITY_RANK = 8
_CUT_SHARE = 0.7  # of a range's radius, which a leg need not fly
_REVERSAL_SHARE = 0.4  # of the moves; the rest shift a run of visits
_SHIFTS = (-3, -2, -1, -1, 1, 1, 2, 3)


def orders_in_time(
    field: FieldScenario, visits: Visits, effort: float, random: np.random.Generator, advance: Advance
) -> list[list[int]]:
    """Different orders for `Visits.in_order`, from the shortest to the safest."""
    model = _TimeModel(field, visits)
    starts = _starting_orders(model.deadline_s[1:-1])
    order = np.tile(starts, (len(_TIME_FACTORS), 1))
    factor = _TIME_FACTORS.repeat(len(starts))[:, None]
    count = order.shape[1]
    terms = model.terms(order, factor)
    first_m = max(float(terms[0, 0]), 1.0)
    prices = np.array([1.0, _LATENESS_PRICE * model.top_mps, _MISS_PRICE * first_m])

    best = order.copy()
    best_m = prices @ terms
    steps = round(effort * min(_STEPS_A_NODE * count, _MAX_WORK // count))
    for step in range(steps):
        done = step / steps
        if step % _STEPS_A_REPORT == 0 and not advance(done):
            break
        temperature_m = first_m / (count + 1) * _HOT * (_COLD / _HOT) ** done
        trial = np.take_along_axis(order, _moves(order.shape, random), axis=1)
        trial_terms = model.terms(trial, factor)
        # A miss is a step in the cost, which would freeze a hot chain, so its price comes in slowly.
        worse_m = (prices * [1, 1, done**4]) @ (trial_terms - terms)
        taken = worse_m < temperature_m * random.exponential(size=len(order))
        order[taken] = trial[taken]
        terms[:, taken] = trial_terms[:, taken]
        trial_m = prices @ trial_terms
        best[trial_m < best_m] = trial[trial_m < best_m]
        best_m = np.minimum(best_m, trial_m)

    winners = best_m.reshape(-1, len(starts)).argmin(axis=1) + len(starts) * np.arange(len(_TIME_FACTORS))
    return [list(each) for each in dict.fromkeys(map(tuple, best[winners].tolist()))]


class _TimeModel:
    """Columns with a row a visit, the two ends included."""

    def __init__(self, field: FieldScenario, visits: Visits) -> None:
        aircraft = field.aircraft
        nodes = [field.nodes[node] for node in visits.node[1:-1]]
        self.top_mps = aircraft.max_speed_mps
        due_s = [np.inf if node.deadline_s is None else node.deadline_s for node in nodes]
        self.deadline_s = np.array([np.inf, *due_s, np.inf])
        rank = np.unique([node.priority for node in nodes], return_inverse=True)[1]
        self._weight = np.pad(_PRIORITY_STEP ** np.minimum(rank, _MAX_PRIORITY_RANK), 1)
        self._centre = visits.centre
        self._cut_m = _CUT_SHARE * visits.inner_m
        corner_s = 0.0
        if aircraft.max_accel_mps2 and not aircraft.fixed_wing:
            corner_s = self.top_mps / aircraft.max_accel_mps2  # lost in stopping and starting again
        self._wait_s = np.maximum(visits.passing_need_s, corner_s)

    def terms(self, order: Ints, factor: Floats) -> Floats:
        """Three rows, with a column for each order: its length, and its weighted lateness and misses."""
        rows = np.pad(order + 1, ((0, 0), (1, 1)))
        rows[:, -1] = -1
        cut_m = self._cut_m[rows]
        legs_m = np.maximum(abs(np.diff(self._centre[rows])) - cut_m[:, 1:] - cut_m[:, :-1], 0.0)
        reached = rows[:, 1:]
        done_s = factor * np.cumsum(legs_m / self.top_mps + self._wait_s[reached], axis=1)
        late_s = np.maximum(done_s - self.deadline_s[reached], 0.0)
        weight = self._weight[reached]
        missed = np.where(late_s > 0, weight, 0.0)
        return np.array([legs_m.sum(axis=1), (weight * late_s).sum(axis=1), missed.sum(axis=1)])


def _starting_orders(deadline_s: Floats) -> Ints:
    """The present order, the same backwards, and the present one with the soonest due taken first."""
    rows = np.arange(len(deadline_s))
    urgent = np.argsort(deadline_s, kind="stable")[: np.count_nonzero(np.isfinite(deadline_s))]
    hurried = [np.append(urgent[:count], np.setdiff1d(rows, urgent[:count])) for count in _URGENT_FIRST]
    return np.array([rows, rows[::-1], *hurried])


def _moves(shape: tuple[int, ...], random: np.random.Generator) -> Ints:
    """For each chain, a permutation that reverses a random part of its order or rotates it a little."""
    chains, count = shape
    low, high = np.sort(random.integers(count, size=(2, chains, 1)), axis=0)
    place = np.arange(count)
    rotated = low + (place - low + random.choice(_SHIFTS, (chains, 1))) % (high - low + 1)
    moved = np.where(random.random((chains, 1)) < _REVERSAL_SHARE, low + high - place, rotated)
    return np.where((low <= place) & (place <= high), moved, place)
