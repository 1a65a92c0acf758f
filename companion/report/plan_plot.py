"""A plan as Looking before Crossing draws it: the time-distance diagram with its rooms, over the speeds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from companion.model.node import Stretch
from companion.model.plan import Plan
from companion.model.scenario import Scenario
from companion.report.picture import UNSERVED_COLOUR, Label, picture_bytes, place_labels
from companion.schedule.core.profile import SpeedProfile

_MOST_LABELS = 40
_SAMPLES = 2000


def draw_plan(scenario: Scenario, plan: Plan, algorithm: str, file_format: str) -> bytes:
    """`file_format` is png, svg or pdf."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    diagram, speeds = figure.subplots(2, 1, sharex=True, height_ratios=[2.5, 1])
    motion = SpeedProfile(*np.array(plan.profile).T)
    times_s = np.union1d(motion.t_s, np.linspace(motion.t_s[0], motion.t_s[-1], _SAMPLES))
    diagram.plot(times_s, motion.position_at(times_s), color="black", lw=1.2, label="aircraft")
    labels = [*_draw_misses(diagram, scenario, plan), *_draw_rooms(diagram, scenario, plan, motion)]
    diagram.set_ylabel("Distance along the route (m)")
    diagram.set_title(f"{algorithm}: {plan.energy_j:,.0f} J in {plan.duration_s:,.1f} s")
    _draw_speeds(speeds, scenario, plan, motion)
    for axes in (diagram, speeds):
        axes.grid(alpha=0.3)
    diagram.legend(loc="upper left")
    place_labels(diagram, labels)
    return picture_bytes(figure, file_format)


def _draw_rooms(axes: Axes, scenario: Scenario, plan: Plan, motion: SpeedProfile) -> list[Label]:
    """A room is as long as a node's turn on the radio, and as wide as its range."""
    nodes = {node.id: node for node in scenario.nodes}
    middles_m = motion.position_at(np.array([(slot.start_s + slot.end_s) / 2 for slot in plan.slots]))
    rooms = []
    last = {}
    for (name, start_s, end_s), at_m in zip(plan.slots, middles_m.tolist(), strict=True):
        nearest = min(nodes[name].stretches, key=lambda part: max(part[0] - at_m, at_m - part[1]))
        stretch = _on_route(nearest, scenario)
        rooms.append(_box(start_s, end_s, stretch))
        last[name] = end_s, stretch
    jobs = [
        _box(t_s, t_s + nodes[n].compute_s, part) for n, (t_s, part) in last.items() if nodes[n].compute_s
    ]
    _fill(axes, rooms, "C0", "room: a node's turn and range")
    _fill(axes, jobs, "C2", "job")
    due = [(due_s, *part) for n, (_, part) in last.items() if (due_s := nodes[n].deadline_s) is not None]
    if shown := [entry for entry in due if entry[0] <= 1.05 * motion.t_s[-1]]:
        axes.vlines(*np.array(shown).T, color="C1", label="deadline")
    labels = [Label(name, end_s, stretch[0], "C0") for name, (end_s, stretch) in last.items()]
    return labels if len(labels) <= _MOST_LABELS else []


def _draw_misses(axes: Axes, scenario: Scenario, plan: Plan) -> list[Label]:
    missed = {miss.node for miss in plan.unserved}
    ranges = [
        (node.id, _on_route(part, scenario))
        for node in scenario.nodes
        for part in node.stretches
        if node.id in missed and part[0] <= scenario.length_m and part[1] >= 0
    ]
    _fill(
        axes,
        [_box(0.0, plan.duration_s, part) for _, part in ranges],
        UNSERVED_COLOUR,
        "not served",
        alpha=0.12,
    )
    labels = [Label(name, plan.duration_s / 2, part[1], UNSERVED_COLOUR) for name, part in ranges]
    return labels if len(labels) <= _MOST_LABELS else []


def _draw_speeds(axes: Axes, scenario: Scenario, plan: Plan, motion: SpeedProfile) -> None:
    axes.plot(motion.t_s, motion.speed_mps, color="black", lw=1.2)
    if not scenario.wind.speed_mps:
        axes.axhline(scenario.aircraft.best_range_speed_mps, color="0.5", ls="--", label="best range")
    top_mps = float(motion.speed_mps.max())
    _fill(axes, [_box(turn.start_s, turn.end_s, (0.0, top_mps)) for turn in plan.loiters], "C4", "loiter")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right")
    axes.set(xlabel="Time (s)", ylabel="Ground speed (m/s)")
    axes.set_ylim(bottom=0)


def _on_route(stretch: Stretch, scenario: Scenario) -> Stretch:
    return max(stretch[0], 0.0), min(stretch[1], scenario.length_m)


def _box(from_s: float, to_s: float, span: tuple[float, float]) -> list[tuple[float, float]]:
    return [(from_s, span[0]), (to_s, span[0]), (to_s, span[1]), (from_s, span[1])]


def _fill(
    axes: Axes, boxes: list[list[tuple[float, float]]], colour: str, label: str, alpha: float = 0.35
) -> None:
    if boxes:
        axes.add_collection(PolyCollection(boxes, color=colour, alpha=alpha, lw=0.8, label=label))
