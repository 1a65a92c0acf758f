"""Pictures of the edge-computing plans."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from companion.field.hover.problem import HoverPlan, HoverProblem, Point
from companion.field.offload.export import slots
from companion.report.picture import (
    UNSERVED_COLOUR,
    Label,
    draw_direction,
    node_label,
    picture_bytes,
    place_labels,
)

if TYPE_CHECKING:
    from companion.field.offload.planner import OffloadPlan

_MOST_NAMES = 40
_MOST_ROW_NAMES = 9


def draw_offload(plan: "OffloadPlan", front: Sequence["OffloadPlan"], file_format: str) -> bytes:
    """The path, the speed, who sends and is computed when, and the Pareto front or else the convergence.

    A colour is one node in every panel, so all that is no node's is black or grey.
    """
    problem = plan.problem
    solution = plan.solution
    figure = Figure(figsize=(13, 8), layout="constrained")
    axes = figure.subplot_mosaic([["map", "speed"], ["map", "radio"], ["map", "cpu"], ["search", "cpu"]])
    palette = (
        colormaps["tab10"] if len(problem.tasks) <= 10 else colormaps["turbo"].resampled(len(problem.tasks))
    )
    colours = [palette(index) for index in range(len(problem.tasks))]
    _draw_sending(axes["map"], axes["radio"], plan, colours)
    axes["speed"].plot(solution.times_s, solution.speeds_mps, color="k")
    axes["speed"].axhline(problem.min_power_speed_mps, color="0.5", ls="--", label="least power")
    axes["speed"].set(ylabel="Speed (m/s)", ylim=(0, 1.05 * problem.max_speed_mps))
    axes["speed"].legend(loc="lower right")
    if problem.tasks:
        loads_ghz = np.column_stack([solution.aircraft_hz, solution.aircraft_hz[:, -1]]) / 1e9
        axes["cpu"].stackplot(solution.times_s, loads_ghz, step="post", colors=colours)
    axes["cpu"].set(xlabel="Time (s)", ylabel="Aircraft CPU (GHz)")
    for key in ("speed", "radio", "cpu"):
        axes[key].set_xlim(0, plan.duration_s)
    if front:
        axes["search"].plot(
            [each.duration_s for each in front], [each.energy_j / 1e3 for each in front], "ko-"
        )
        axes["search"].set(xlabel="Completion time (s)", ylabel="Energy (kJ)", title="Pareto front")
    else:
        axes["search"].plot(plan.history, "k.-")
        axes["search"].set(xlabel="Round", ylabel="Energy (J)" if plan.objective == "energy" else "Time (s)")
    place_labels(axes["map"], [Label(task.id, task.x_m, task.y_m) for task in problem.tasks])
    return picture_bytes(figure, file_format)


def _draw_sending(field: Axes, radio: Axes, plan: "OffloadPlan", colours: Sequence[ColorType]) -> None:
    """Each node's slots, along the path and in time."""
    problem = plan.problem
    solution = plan.solution
    path_m, _ = solution.state_at(np.linspace(0, plan.duration_s, 2000))
    field.plot(*path_m.T, color="0.6", lw=1)
    draw_direction(field, path_m)
    _frame(field, problem.start_m, problem.end_m, "Path, coloured where a node sends")
    sending = slots(problem, solution)
    for row, (task, colour) in enumerate(zip(problem.tasks, colours, strict=True)):
        field.plot(task.x_m, task.y_m, "o", color=colour, mec="k", zorder=3)
        own = [(slot.start_s, slot.end_s - slot.start_s) for slot in sending if slot.node == task.id]
        radio.broken_barh(own, (row - 0.4, 0.8), color=colour)
        for start_s, length_s in own:
            part_m, _ = solution.state_at(start_s + np.linspace(0, length_s, 20))
            field.plot(*part_m.T, color=colour, lw=4)
    named = range(0, len(problem.tasks), len(problem.tasks) // _MOST_ROW_NAMES + 1)
    radio.set_yticks(named, [node_label(problem.tasks[row].id) for row in named], parse_math=False)
    radio.set_ylabel("Sending")


def draw_hover(problem: HoverProblem, plan: HoverPlan, file_format: str) -> bytes:
    """The route with each node tied to its point, and a Gantt chart of the whole flight."""
    figure = Figure(figsize=(14, 7), layout="constrained")
    field, gantt = figure.subplots(1, 2, width_ratios=(2, 3))
    sites = {task.id: (task.x_m, task.y_m) for task in problem.tasks}
    served = [(stop, service) for stop in plan.stops for service in stop.services]
    ties = [(stop.point_m, sites[service.node]) for stop, service in served]
    field.add_collection(LineCollection(ties, colors="0.8", linewidths=0.7))
    route_m = np.array([problem.start_m, *(stop.point_m for stop in plan.stops), problem.end_m])
    field.plot(*route_m.T, "s-", color="C2", lw=1, ms=4, label="hover points")
    draw_direction(field, route_m)
    labels = [Label(str(number), *stop.point_m, "C2") for number, stop in enumerate(plan.stops, 1)]
    field.plot(*np.reshape([site for _, site in ties], (-1, 2)).T, ".", color="k", ms=4, label="nodes")
    if plan.unserved:
        field.plot(
            *np.array([sites[miss.node] for miss in plan.unserved]).T,
            "x",
            color=UNSERVED_COLOUR,
            label="not served",
        )
    _frame(field, problem.start_m, problem.end_m, f"{len(served)} nodes from {len(plan.stops)} points")
    times_s = np.reshape([np.add(service[1:6], stop.arrive_s) for stop, service in served], (-1, 5))
    rows = np.arange(len(served))
    width = float(np.clip(300 / max(len(served), 1), 1, 12))
    for column, label, colour in ((0, "charging", "C1"), (1, "upload", "k"), (3, "computing", "C0")):
        gantt.hlines(rows, *times_s[:, column : column + 2].T, colour, lw=width, label=label)
    gantt.plot(times_s[:, 1], rows, "|", color="k", ms=width)  # an upload is often too short to see
    for stop in plan.stops[:200]:
        gantt.axvspan(stop.arrive_s, stop.arrive_s + stop.hover_s, color="0.93", lw=0, zorder=0)
    if len(served) <= _MOST_NAMES:
        gantt.set_yticks(rows, [node_label(service.node) for _, service in served], parse_math=False)
        labels += [Label(name, *site) for name, site in sites.items()]
    gantt.set(xlabel="Time (s)", title="Nodes in the order served; hovers are shaded")
    gantt.invert_yaxis()
    gantt.legend(loc="upper right")
    place_labels(field, labels, route_m)
    return picture_bytes(figure, file_format)


def _frame(axes: Axes, start_m: Point, end_m: Point, title: str) -> None:
    axes.plot(*start_m, "^", color="k", ms=9, label="start")
    axes.plot(*end_m, "v", color="k", mfc="none", ms=9, label="end")
    axes.set(xlabel="East (m)", ylabel="North (m)", title=title)
    axes.margins(0.1)  # room for the names and the legend
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="lower center", ncols=5, fontsize="small")
