"""What the edge-computing planners write: JSON documents, and timetables for the nodes as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from companion.field.hover.problem import HoverPlan, Service
from companion.field.offload import physics
from companion.field.offload.export import slots

if TYPE_CHECKING:
    from companion.field.offload.planner import OffloadPlan

VERSION = 1


def hover_document(plan: HoverPlan) -> dict[str, Any]:
    return {
        "version": VERSION,
        "energy_j": plan.energy.battery_j,
        "objective_j": plan.objective_j,
        "duration_s": plan.duration_s,
        "hover_s": plan.hover_s,
        **plan.energy._asdict(),
        "stops": [
            {**stop._asdict(), "services": [service._asdict() for service in stop.services]}
            for stop in plan.stops
        ],
        "unserved": [miss._asdict() for miss in plan.unserved],
    }


def hover_timetable(plan: HoverPlan) -> str:
    rows = (
        (service.node, number, *stop.point_m, stop.arrive_s, *service[1:])
        for number, stop in enumerate(plan.stops, 1)
        for service in stop.services
    )
    return _csv(("node", "stop", "x_m", "y_m", "arrive_s", *Service._fields[1:]), rows)


def offload_document(plan: "OffloadPlan") -> dict[str, Any]:
    problem = plan.problem
    solution = plan.solution
    computing_j = physics.computing_j(problem, solution)
    return {
        "version": VERSION,
        "objective": plan.objective,
        "energy_j": plan.energy_j,
        "duration_s": plan.duration_s,
        "flying_j": plan.energy_j - computing_j,
        "computing_j": computing_j,
        "history": plan.history,
        "times_s": solution.times_s.tolist(),
        "path_m": solution.positions_m.tolist(),
        "velocities_mps": solution.velocities_mps.tolist(),
        "nodes": _offload_nodes(plan),
        "slots": [slot._asdict() for slot in slots(problem, solution)],
        "unserved": [miss._asdict() for miss in plan.unserved],
    }


def _offload_nodes(plan: "OffloadPlan") -> list[dict[str, Any]]:
    solution = plan.solution
    aboard, local = physics.computed_bits(plan.problem, solution)
    return [
        {
            "id": task.id,
            "offloaded_bits": float(aboard[index]),
            "local_bits": float(local[index]),
            "local_cpu_hz": float(solution.local_hz[index]),
            "energy_j": float(
                task.transmit_power_w * solution.offload_s[index].sum()
                + task.capacitance * solution.local_hz[index] ** 3 * plan.duration_s
            ),
            "offload_s": solution.offload_s[index].tolist(),
            "aircraft_cpu_hz": solution.aircraft_hz[index].tolist(),
        }
        for index, task in enumerate(plan.problem.tasks)
    ]


def offload_timetable(plan: "OffloadPlan") -> str:
    local = zip(plan.problem.tasks, plan.solution.local_hz.tolist(), strict=True)
    rows: list[Sequence[object]] = [
        (task.id, "compute", 0.0, plan.duration_s, hz, "", "") for task, hz in local if hz
    ]
    sending = slots(plan.problem, plan.solution)
    places_m = plan.solution.state_at(np.array([slot.start_s for slot in sending]))[0].tolist()
    rows += [
        (slot.node, "send", slot.start_s, slot.end_s, "", *place_m)
        for slot, place_m in zip(sending, places_m, strict=True)
    ]
    return _csv(("node", "action", "start_s", "end_s", "cpu_hz", "aircraft_x_m", "aircraft_y_m"), rows)


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([header, *(map(_cell, row) for row in rows)])
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run an id such as =A1 as a formula."""
    if isinstance(value, str):
        value = value.encode(errors="replace").decode()  # JSON can hold half of a character
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else value
    return f"{value:.6f}" if isinstance(value, float) else value
