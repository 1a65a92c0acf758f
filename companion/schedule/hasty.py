"""A near-optimal flight with jobs and deadlines, made without the optimiser: for replanning on board.

The turns are those of the optimum without jobs and deadlines. Offspeeding's corridor then makes room for the
jobs, and the stretches with time to spare are flown faster for the deadlines.
"""

import numpy as np

from companion.model.power import Floats
from companion.schedule.legs import Ints
from companion.schedule.line import Line
from companion.schedule.motion import Motion, Timing, stepped
from companion.schedule.radio import Turn, Windows, due_s, serve
from companion.schedule.taut import taut_string

_HURRIES = np.linspace(0.0, 1.0, 48)[:, None]  # from best-range speed to the greatest


def hasty(line: Line, rows: Windows, guide: Motion) -> Motion:
    """For a uniform line, and one range with a length a node. It may miss a node that could be served."""
    turns = serve(rows, guide, due_s(rows, guide), wait=True).turns
    points_m = np.unique(np.concatenate([line.edges_m, rows.start_m, rows.end_m]))
    enter, leave = np.searchsorted(points_m, [rows.start_m, rows.end_m])
    begun_s, done_s = _radio_clock_s(rows, turns, guide)
    lower_s, upper_s = np.zeros(len(points_m)), np.full(len(points_m), done_s.max())
    np.maximum.at(lower_s, leave, done_s)
    np.minimum.at(upper_s, enter, begun_s)
    lower_s, upper_s = np.maximum.accumulate(lower_s), np.minimum.accumulate(upper_s[::-1])[::-1]
    needed_s, lengths_m = np.diff(taut_string(points_m, lower_s, upper_s)), np.diff(points_m)
    best_mps, top_mps = line.legs.best_mps[0], line.legs.high_mps[0]
    has_deadlines = np.isfinite(rows.deadline_s).any()
    hurries = _HURRIES if has_deadlines else _HURRIES[:1]
    choices_s = np.maximum(needed_s, lengths_m / (best_mps + (top_mps - best_mps) * hurries))
    if not line.can_stop:
        choices_s = np.minimum(choices_s, lengths_m / line.legs.low_mps[0])
    if not has_deadlines:
        return stepped(line, Timing(points_m, choices_s[0]))
    spent_s = _in_time(choices_s, enter, _latest_entries_s(rows, turns) - line.start_s)
    return stepped(line, Timing(points_m, spent_s))


def _radio_clock_s(rows: Windows, turns: list[Turn], guide: Motion) -> tuple[Floats, Floats]:
    """When each row begins and is done, if the radio idles only while a job holds the aircraft back."""
    enter_s, leave_s = guide.arrival_s(np.array([rows.start_m, rows.end_m])).tolist()
    compute_s, begun_s, done_s = rows.compute_s.tolist(), [np.inf] * len(enter_s), [0.0] * len(enter_s)
    jobs: list[int] = []
    now_s = 0.0
    final = {turn.row: turn for turn in turns}
    for turn in turns:
        row = turn.row
        if begun_s[row] == np.inf:
            jobs = [job for job in jobs if done_s[job] > now_s]
            for job in jobs:
                now_s = max(now_s, done_s[job] - max(leave_s[job] - enter_s[row], 0.0))
            begun_s[row] = now_s
        now_s += turn.end_s - turn.start_s
        if turn is final[row]:
            done_s[row] = now_s + compute_s[row]
            jobs.append(row)
    return np.array(begun_s), np.array(done_s)


def _latest_entries_s(rows: Windows, turns: list[Turn]) -> Floats:
    """When each range must be entered for these turns to meet their deadlines."""
    sent_by_s, latest_s = (rows.deadline_s - rows.compute_s).tolist(), np.full(len(rows.node), np.inf)
    next_s = np.inf
    for row, start_s, end_s in reversed(turns):
        latest_s[row] = next_s = min(next_s, sent_by_s[row]) - (end_s - start_s)
    return latest_s


def _in_time(choices_s: Floats, entry: Ints, latest_s: Floats) -> Floats:
    """Each cell's time: up to the entry that needs most hurry at that hurry, and so on with the rest."""
    spent_s: Floats = choices_s[0].copy()
    done = 0
    clocks_s = np.concatenate([np.zeros((len(choices_s), 1)), np.cumsum(choices_s, axis=1)], axis=1)
    while len(ahead := np.flatnonzero((entry > done) & np.isfinite(latest_s))):
        late = clocks_s[:, entry[ahead]] - clocks_s[:, done, None] > latest_s[ahead] - spent_s[:done].sum()
        hurry = np.minimum(late.sum(axis=0), len(choices_s) - 1)
        if not hurry.any():
            break
        until = entry[ahead][hurry == hurry.max()].max()
        spent_s[done:until], done = choices_s[hurry.max(), done:until], until
    return spent_s
