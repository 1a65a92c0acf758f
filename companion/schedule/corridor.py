"""A near-optimal flight for given radio turns, made without the optimiser.

Offspeeding's string makes room for the turns and jobs. The cells with time to spare are then flown faster
for the deadlines. Times are counted from the line's start, and every leg must be alike.
"""

import math

import numpy as np

from companion.model.power import Floats
from companion.schedule.line import Line
from companion.schedule.motion import Timing, running_sum, sums
from companion.schedule.radio import SLACK_S, Turns
from companion.schedule.taut import taut_string
from companion.schedule.windows import Passes, Windows, cut

_HURRIES = np.linspace(0.0, 1.0, 48)[:, None]  # from best-range speed to the greatest
_STOP_M = 1e-6  # the string needs a length for every cell
_ROUNDS = 12  # of keeping the least speed and the turns in turn
_NOISE_S = 1e-9


class Corridor:
    def __init__(self, line: Line, rows: Windows, turns: Turns) -> None:
        cells = cut(line, rows)
        self._line, self._points_m, self._row = line, cells.points_m, turns.row
        self._lengths_m, self._held_s = cells.points_m[1:] - cells.points_m[:-1], line.held_s(cells.points_m)
        self._least_s = self._lengths_m / line.legs.high_mps + self._held_s
        self._fastest_s = running_sum(self._least_s)
        # A turn also waits for the entries of all before it.
        self._enter, self._leave = np.maximum.accumulate(cells.enter[turns.row]), cells.leave[turns.row]
        self._rows, self._lasts_s = rows, turns.end_s - turns.start_s
        node, turn, final = rows.node[turns.row], np.arange(len(turns.row)), np.zeros(len(rows.node), np.intp)
        np.maximum.at(final, node, turn)
        is_final = final[node] == turn
        self._job_s = rows.compute_s[turns.row] * is_final
        self._deadline_s = np.where(is_final, rows.deadline_s[turns.row] - line.start_s, math.inf)
        self._latest_s = self._before(np.full(len(cells.points_m), math.inf))

    @property
    def can_be_in_time(self) -> bool:
        """Exact for an aircraft that can stop. The least speed of another may still be in the way."""
        return bool(self._latest_s[0] >= -SLACK_S)

    @property
    def sent(self) -> Windows:
        """The rows that the turns use, each with its share."""
        if self._rows.is_last().all():
            return self._rows
        return self._rows.with_shares(sums(self._row, self._lasts_s, len(self._rows.node))).used()

    def timing(self, guide: Passes) -> Timing:
        """`guide` tells how much of a job can overlap the next turns."""
        needed_s, most_s = np.maximum(self._string_s(guide), self._least_s), None
        if not self._line.can_stop:
            most_s = self._lengths_m / self._line.legs.low_mps + self._held_s
            needed_s = self._advanced_s(needed_s, most_s)
        return Timing(self._points_m, self._advanced_s(self._hurried_s(needed_s), most_s))

    def _string_s(self, guide: Passes) -> Floats:
        """The time in each cell if the radio idles only while a job holds the aircraft back."""
        begun_s = self._radio_clock_s(guide)
        done_s, count = begun_s + self._lasts_s + self._job_s, len(self._points_m)
        lower_s, upper_s = np.zeros(count), np.full(count, done_s.max(initial=0.0))
        np.maximum.at(lower_s, self._leave, done_s)
        np.minimum.at(upper_s, self._enter, begun_s)
        held_s = running_sum(self._held_s)
        string_s = held_s + taut_string(
            running_sum(np.maximum(self._lengths_m, _STOP_M)),
            np.maximum.accumulate(lower_s) - held_s,
            np.minimum.accumulate(upper_s[::-1])[::-1] - held_s,
        )
        return string_s[1:] - string_s[:-1]

    def _radio_clock_s(self, guide: Passes) -> Floats:
        """When each turn begins: late enough for each running job to end before the guide leaves it."""
        entered_s = np.maximum.accumulate(guide.enter_s[self._row])
        columns = entered_s, guide.leave_s[self._row], self._lasts_s, self._job_s
        jobs: list[tuple[float, float]] = []
        now_s, begun_s = 0.0, []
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
        best_mps, top_mps = self._line.legs.best_mps[0], self._line.legs.high_mps[0]
        spent_s: Floats = np.maximum(needed_s, self._lengths_m / best_mps)
        if (running_sum(spent_s) <= self._latest_s).all():
            return spent_s
        choices_s = np.maximum(needed_s, self._lengths_m / (best_mps + (top_mps - best_mps) * _HURRIES))
        spare_s, done = self._latest_s[1:] - choices_s.cumsum(axis=1), 0
        while len(spare_s) > 1 and done < len(spent_s):
            hurries = (spare_s[:-1] < 0).sum(axis=0)
            hurry, cells = hurries.max(), len(hurries) - hurries[::-1].argmax()
            spent_s[done : done + cells] = choices_s[hurry, done : done + cells]
            here_s = spare_s[: hurry + 1, cells - 1, None]
            spare_s, done = spare_s[: hurry + 1, cells:] - here_s + here_s[hurry], done + cells
        return spent_s

    def _advanced_s(self, spent_s: Floats, most_s: Floats | None) -> Floats:
        """The same flight, with each point brought forward as far as deadlines and the least speed demand."""
        clock_s = running_sum(spent_s)
        if (clock_s <= self._latest_s + _NOISE_S).all() and (most_s is None or (spent_s <= most_s).all()):
            return spent_s
        if most_s is None:
            return np.maximum(np.diff(self._before(clock_s)), self._least_s)
        slowest_s = running_sum(most_s)
        for _ in range(_ROUNDS):
            flyable_s = np.minimum.accumulate(clock_s - slowest_s) + slowest_s
            clock_s = self._before(flyable_s)
            if (clock_s >= flyable_s - _NOISE_S).all():
                break
        return np.diff(clock_s).clip(self._least_s, most_s)

    def _before(self, ceiling_s: Floats) -> Floats:
        """The latest time at each point, up to the ceiling, from which top speed still keeps every turn."""
        count, fastest_s = len(self._row), self._fastest_s
        columns = (
            np.minimum(self._deadline_s, ceiling_s[self._leave]) - self._job_s,
            fastest_s[self._leave] - self._job_s,
            self._enter.searchsorted(self._leave),  # the first turn that waits for the aircraft to leave
            self._lasts_s,
            fastest_s[self._enter],
        )
        lag_s, least_s, at_s = [math.inf] * (count + 1), math.inf, math.inf  # behind the fastest flight
        turns = zip(range(count - 1, -1, -1), *(column[::-1].tolist() for column in columns), strict=True)
        for turn, by_s, leave_s, beyond, lasts_s, enter_s in turns:
            leave_s += lag_s[beyond]
            if leave_s < by_s:
                by_s = leave_s
            at_s = (at_s if at_s < by_s else by_s) - lasts_s
            if at_s - enter_s < least_s:
                least_s = at_s - enter_s
            lag_s[turn] = least_s
        ahead = self._enter.searchsorted(np.arange(len(fastest_s)))
        latest_s: Floats = np.minimum(ceiling_s, fastest_s + np.array(lag_s)[ahead])
        return latest_s
