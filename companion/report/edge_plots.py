"""Pictures of the edge-computing plans."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from companion.field.hover.problem import HoverPlan, HoverProblem, Point
from companion.field.offload.export import slots
from companion.report.picture import node_label, picture_bytes

if TYPE_CHECKING:
    from companion.field.offload.planner import OffloadPlan

_MOST_NAMES = 40


def draw_offload(plan: "OffloadPlan", front: Sequence["OffloadPlan"], file_format: str) -> bytes:
    """The path, the speed, who sends and is computed when, and the Pareto front or else the convergence."""
    problem = plan.problem
    solution = plan.solution
    figure = Figure(figsize=(13, 8), layout="constrained")
    axes = figure.subplot_mosaic("ms;mr;mc;pc")
    axes["m"].plot(*solution.state_at(np.linspace(0, plan.duration_s, 2000))[0].T, color="0.6", lw=1)
    _frame(axes["m"], problem.start_m, problem.end_m, "Path, coloured where a node sends")
    sending = slots(problem, solution)
    for index, task in enumerate(problem.tasks):
        axes["m"].plot(task.x_m, task.y_m, "o", color=f"C{index}", mec="k", zorder=3)
        _name(axes["m"], task.id, (task.x_m, task.y_m))
        own = [(slot.start_s, slot.end_s - slot.start_s) for slot in sending if slot.node == task.id]
        axes["r"].broken_barh(own, (index - 0.4, 0.8), color=f"C{index}")
        for start_s, length_s in own:
            axes["m"].plot(
                *solution.state_at(start_s + np.linspace(0, length_s, 20))[0].T, f"C{index % 10}", lw=4
            )
    axes["r"].set_yticks(
        range(len(problem.tasks)), [node_label(task.id) for task in problem.tasks], parse_math=False
    )
    axes["r"].set_ylabel("Sending")
    axes["s"].plot(solution.times_s, solution.speeds_mps)
    axes["s"].axhline(problem.min_power_speed_mps, color="0.5", ls="--", label="least power")
    axes["s"].set(ylabel="Speed (m/s)", ylim=(0, 1.05 * problem.max_speed_mps))
    axes["s"].legend(loc="lower right")
    if problem.tasks:
        loads_ghz = np.column_stack([solution.aircraft_hz, solution.aircraft_hz[:, -1]]) / 1e9
        axes["c"].stackplot(solution.times_s, loads_ghz, step="post")
    axes["c"].set(xlabel="Time (s)", ylabel="Aircraft CPU (GHz)")
    for key in "src":
        axes[key].set_xlim(0, plan.duration_s)
    if front:
        axes["p"].plot([each.duration_s for each in front], [each.energy_j / 1e3 for each in front], "o-")
        axes["p"].set(xlabel="Completion time (s)", ylabel="Energy (kJ)", title="Pareto front")
    else:
        axes["p"].plot(plan.history, ".-")
        axes["p"].set(xlabel="Round", ylabel="Energy (J)" if plan.objective == "energy" else "Time (s)")
    return picture_bytes(figure, file_format)


def draw_hover(problem: HoverProblem, plan: HoverPlan, file_format: str) -> bytes:
    """The route with each node tied to its point, and a Gantt chart of the whole flight."""
    figure = Figure(figsize=(14, 7), layout="constrained")
    field, gantt = figure.subplots(1, 2, width_ratios=(2, 3))
    sites = {task.id: (task.x_m, task.y_m) for task in problem.tasks}
    served = [(stop, service) for stop in plan.stops for service in stop.services]
    ties = [(stop.point_m, sites[service.node]) for stop, service in served]
    field.add_collection(LineCollection(ties, colors="0.8", linewidths=0.7))
    route_m = np.array([problem.start_m, *(stop.point_m for stop in plan.stops), problem.end_m])
    field.plot(*route_m.T, "s-", color="C3", lw=1, ms=4, label="hover points")
    field.plot(*np.reshape([site for _, site in ties], (-1, 2)).T, ".", color="k", ms=4, label="nodes")
    if plan.unserved:
        field.plot(
            *np.array([sites[miss.node] for miss in plan.unserved]).T, "x", color="C1", label="not served"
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
        for name, site in sites.items():
            _name(field, name, site)
    gantt.set(xlabel="Time (s)", title="Nodes in the order served; hovers are shaded")
    gantt.invert_yaxis()
    gantt.legend(loc="upper right")
    return picture_bytes(figure, file_format)


def _frame(axes: Axes, start_m: Point, end_m: Point, title: str) -> None:
    axes.plot(*start_m, "^", color="k", ms=9, label="start")
    axes.plot(*end_m, "v", color="k", mfc="none", ms=9, label="end")
    axes.set(xlabel="East (m)", ylabel="North (m)", title=title)
    axes.margins(0.1)  # room for the names and the legend
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="lower center", ncols=5, fontsize="small")


def _name(axes: Axes, name: str, site_m: Point) -> None:
    axes.annotate(
        node_label(name), site_m, (5, 5), textcoords="offset points", fontsize="small", parse_math=False
    )
