"""The service's state as one JSON document, for the status page and the retained MQTT topic."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from companion.control.controller import Controller
from companion.control.outcome import node_outcomes

STATUS_VERSION = 1
_MAX_NODES = 200
_MAX_POINTS = 500


def snapshot(
    name: str, controller: Controller, links: Mapping[str, Any], power_w: float | None
) -> dict[str, Any]:
    fix, vehicle, status = controller.fix, controller.vehicle, controller.status
    guidance, progress, spare_j = controller.guidance, controller.progress, controller.budget.spare_j
    nodes = node_outcomes(controller, ended=controller.route_start_s is not None and not status.armed)
    served = sum(node.standing == "served" for node in nodes)
    shown = (
        nodes
        if len(nodes) <= _MAX_NODES
        else sorted(nodes, key=lambda node: node.standing in ("served", "expected"))
    )
    here_m = progress.position_m if progress else 0.0
    return {
        "version": STATUS_VERSION,
        "name": name,
        "time_s": controller.time_s,
        "state": controller.state.value,
        "reason": controller.reason,
        **links,
        "autopilot": {**asdict(controller.link), "firmware": vehicle and vehicle.firmware, **asdict(status)},
        "position": fix and {"lat": fix.lat, "lon": fix.lon, "height_m": fix.height_m},
        "route": _route(controller),
        "speed_mps": fix and math.hypot(fix.north_mps, fix.east_mps),
        "planned_mps": guidance.agenda.slowest_mps(here_m, here_m)
        if guidance and guidance.agenda.speeds
        else None,
        "setpoint_mps": controller.authority.setpoint_mps,
        "holding": controller.authority.holding,
        "power_w": power_w,
        "battery_left": fix and fix.battery_left,
        "battery_margin_wh": None if spare_j is None else spare_j / 3600,
        "granted": controller.granted,
        "nodes_total": len(nodes),
        "nodes_served": served,
        "nodes": [vars(node) for node in shown[:_MAX_NODES]],
    }


def _route(controller: Controller) -> dict[str, Any] | None:
    if controller.tracker is None:
        return None
    route = controller.tracker.route
    points = [*route.waypoints[:-1][:: math.ceil(len(route.waypoints) / _MAX_POINTS)], route.waypoints[-1]]
    return {
        "length_m": route.length_m,
        "left_m": controller.progress.left_m if controller.progress else route.length_m,
        "points": [[round(point.lat, 6), round(point.lon, 6)] for point in points],
    }
