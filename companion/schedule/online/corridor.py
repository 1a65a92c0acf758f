"""A near-optimal flight for given radio slots, made without the optimiser.

Offspeeding's string makes room for the slots and jobs. The cells with time to spare are then flown faster
for the deadlines. Times are counted from the line's start, and every leg must be alike.
"""

import math

import numpy as np

from companion.model.arrays import Floats, running_sum, sums
from companion.schedule.core.edf import SLACK_S, Slots
from companion.schedule.core.line import Line
from companion.schedule.core.profile import Timing
from companion.schedule.core.windows import Passes, Windows, cut
from companion.schedule.exact.taut_string import taut_string

_HURRIES = np.linspace(0.0, 1.0, 48)[:, None]  # from best-range speed to the greatest
_STOP_M = 1e-6  # the string needs a length for every cell
_ROUNDS = 12  # of keeping the least speed and the slots in turn
_NOISE_S = 1e-9


class Corridor:
    """When the aircraft may pass each point, for the slots to fall in range and on time."""

    def __init__(self, line: Line, windows: Windows, slots: Slots) -> None:
        cells = cut(line, windows)
        self._line = line
        self._points_m = cells.points_m
        self._row = slots.row
        self._lengths_m = cells.points_m[1:] - cells.points_m[:-1]
        self._held_s = line.held_s(cells.points_m)
        self._min_s = self._lengths_m / line.legs.high_mps + self._held_s
        self._fastest_s = running_sum(self._min_s)
        # A slot also waits for the entries of all before it.
        self._enter = np.maximum.accumulate(cells.enter[slots.row])
        self._leave = cells.leave[slots.row]
        self._windows = windows
        self._lasts_s = slots.end_s - slots.start_s
        node = windows.node[slots.row]
        slot = np.arange(len(slots.row))
        final = np.zeros(len(windows.node), np.intp)
        np.maximum.at(final, node, slot)
        is_final = final[node] == slot
        self._job_s = np.where(is_final, windows.compute_s[slots.row], 0.0)
        self._deadline_s = np.where(is_final, windows.deadline_s[slots.row] - line.start_s, math.inf)
        self._latest_s = self._before(np.full(len(cells.points_m), math.inf))

    @property
    def can_be_in_time(self) -> bool:
        """Exact for an aircraft that can stop. The least speed of another may still be in the way."""
        return bool(self._latest_s[0] >= -SLACK_S)

    @property
    def sent(self) -> Windows:
        """The rows that the slots use, each with its share."""
        if self._windows.is_last().all():
            return self._windows
        return self._windows.with_shares(sums(self._row, self._lasts_s, len(self._windows.node))).used()

    def timing(self, relaxed: Passes) -> Timing:
        """`relaxed` tells how much of a job can overlap the next slots."""
        needed_s = np.maximum(self._string_s(relaxed), self._min_s)
        max_s = None
        if not self._line.can_stop:
            max_s = self._lengths_m / self._line.legs.low_mps + self._held_s
            needed_s = self._advanced_s(needed_s, max_s)
        return Timing(self._points_m, self._advanced_s(self._hurried_s(needed_s), max_s))

    def _string_s(self, relaxed: Passes) -> Floats:
        """The time in each cell if the radio idles only while a job holds the aircraft back."""
        begun_s = self._radio_clock_s(relaxed)
        done_s = begun_s + self._lasts_s + self._job_s
        count = len(self._points_m)
        lower_s = np.zeros(count)
        upper_s = np.full(count, done_s.max(initial=0.0))
        np.maximum.at(lower_s, self._leave, done_s)
        np.minimum.at(upper_s, self._enter, begun_s)
        held_s = running_sum(self._held_s)
        string_s = held_s + taut_string(
            running_sum(np.maximum(self._lengths_m, _STOP_M)),
            np.maximum.accumulate(lower_s) - held_s,
            np.minimum.accumulate(upper_s[::-1])[::-1] - held_s,
        )
        return string_s[1:] - string_s[:-1]

    def _radio_clock_s(self, relaxed: Passes) -> Floats:
        """When each slot begins: so late that each running job ends while its node is in range."""
        entered_s = np.maximum.accumulate(relaxed.enter_s[self._row])
        columns = entered_s, relaxed.leave_s[self._row], self._lasts_s, self._job_s
        jobs: list[tuple[float, float]] = []
        now_s = 0.0
        begun_s = []
        for enter_s, leave_s, lasts_s, job_s in zip(*(column.tolist() for column in columns), strict=True):
            running = []
            for job in jobs:
                done_s, exit_s = job
                if done_s > now_s:
                    now_s = max(now_s, done_s - exit_s + enter_s if exit_s > enter_s else done_s)
                    running.append(job)
            begun_s.append(now_s)
            now_s += lasts_s
            jobs = [*running, (now_s + job_s, leave_s)]
        return np.array(begun_s)

    def _hurried_s(self, needed_s: Floats) -> Floats:
        """Up to the point that needs most hurry at that hurry, and so on with the rest."""
        best_mps = self._line.legs.best_mps[0]
        top_mps = self._line.legs.high_mps[0]
        spent_s: Floats = np.maximum(needed_s, self._lengths_m / best_mps)
        if (running_sum(spent_s) <= self._latest_s).all():
            return spent_s
        choices_s = np.maximum(needed_s, self._lengths_m / (best_mps + (top_mps - best_mps) * _HURRIES))
        spare_s = self._latest_s[1:] - choices_s.cumsum(axis=1)
        done = 0
        while len(spare_s) > 1 and done < len(spent_s):
            hurries = np.count_nonzero(spare_s[:-1] < 0, axis=0)
            hurry = hurries.max()
            cells = len(hurries) - hurries[::-1].argmax()
            spent_s[done : done + cells] = choices_s[hurry, done : done + cells]
            here_s = spare_s[: hurry + 1, cells - 1, None]
            spare_s = spare_s[: hurry + 1, cells:] - here_s + here_s[hurry]
            done = done + cells
        return spent_s

    def _advanced_s(self, spent_s: Floats, max_s: Floats | None) -> Floats:
        """The same flight, with each point brought forward as far as deadlines and the least speed demand."""
        clock_s = running_sum(spent_s)
        if (clock_s <= self._latest_s + _NOISE_S).all() and (max_s is None or (spent_s <= max_s).all()):
            return spent_s
        if max_s is None:
            return np.maximum(np.diff(self._before(clock_s)), self._min_s)
        slowest_s = running_sum(max_s)
        for _ in range(_ROUNDS):
            flyable_s = np.minimum.accumulate(clock_s - slowest_s) + slowest_s
            clock_s = self._before(flyable_s)
            if (clock_s >= flyable_s - _NOISE_S).all():
                break
        return np.diff(clock_s).clip(self._min_s, max_s)

    def _before(self, ceiling_s: Floats) -> Floats:
        """The latest time at each point, up to the ceiling, from which top speed still keeps every slot."""
        count = len(self._row)
        fastest_s = self._fastest_s
        columns = (
            np.minimum(self._deadline_s, ceiling_s[self._leave]) - self._job_s,
            fastest_s[self._leave] - self._job_s,
            self._enter.searchsorted(self._leave),  # the first slot that waits for the aircraft to leave
            self._lasts_s,
            fastest_s[self._enter],
        )
        lag_s = [math.inf] * (count + 1)
        min_s = math.inf
        at_s = math.inf  # behind the fastest flight
        slots = zip(range(count - 1, -1, -1), *(column[::-1].tolist() for column in columns), strict=True)
        for slot, by_s, leave_s, beyond, lasts_s, enter_s in slots:
            leave_s += lag_s[beyond]
            if leave_s < by_s:
                by_s = leave_s
            at_s = (at_s if at_s < by_s else by_s) - lasts_s
            if at_s - enter_s < min_s:
                min_s = at_s - enter_s
            lag_s[slot] = min_s
        ahead = self._enter.searchsorted(np.arange(len(fastest_s)))
        latest_s: Floats = np.minimum(ceiling_s, fastest_s + np.array(lag_s)[ahead])
        return latest_s
