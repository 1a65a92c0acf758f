"""The service's state as one JSON document, for the status page and the retained MQTT topic."""

import heapq
import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from companion.control.controller import Controller
from companion.control.outcome import NodeOutcome, node_outcomes
from hw.autopilot.state import Fix

STATUS_VERSION = 1
MAX_NODES = 200
_MAX_POINTS = 500


def snapshot(
    name: str, controller: Controller, links: Mapping[str, Any], power_w: float | None
) -> dict[str, Any]:
    fix = controller.telemetry.fix
    vehicle = controller.telemetry.vehicle
    status = controller.telemetry.status
    guidance = controller.planner.guidance
    progress = controller.mission.progress
    spare_j = controller.planner.budget.spare_j
    override = controller.supervisor.override
    nodes = node_outcomes(controller, ended=controller.mission.route_start_s is not None and not status.armed)
    standings = Counter(node.standing for node in nodes)
    here_m = progress.position_m if progress else 0.0
    return {
        "version": STATUS_VERSION,
        "name": name,
        "utc_s": time.time(),
        "time_s": controller.time_s,
        "state": controller.state.value,
        "reason": controller.reason,
        **links,
        "autopilot": {**asdict(controller.link), "firmware": vehicle and vehicle.firmware, **asdict(status)},
        "position": fix and _position(fix),
        "position_fresh": fix is not None and controller.link.up and controller.time_s == fix.time_s,
        "route": _route(controller),
        "speed_mps": fix and math.hypot(fix.north_mps, fix.east_mps),
        "planned_mps": guidance.order.slowest_mps(here_m, here_m)
        if guidance and guidance.order.speeds
        else None,
        "setpoint_mps": override.setpoint_mps,
        "holding": override.holding,
        "power_w": power_w,
        "battery_left": fix and fix.battery_left,
        "battery_margin_wh": None if spare_j is None else spare_j / 3600,
        "granted": controller.granted,
        "nodes_total": len(nodes),
        "nodes_served": standings["served"],
        "nodes_missed": standings["missed"],
        "bytes_stored": sum(node.bytes_stored for node in nodes),
        "nodes": [vars(node) for node in _shown(nodes, fix)],
    }


def _position(fix: Fix) -> dict[str, float]:
    course_deg = round(math.degrees(math.atan2(fix.east_mps, fix.north_mps))) % 360
    return {"lat": fix.lat, "lon": fix.lon, "height_m": fix.height_m, "course_deg": course_deg}


def _shown(nodes: list[NodeOutcome], fix: Fix | None) -> list[NodeOutcome]:
    """Of too many, the last few that were missed, and those nearest the aircraft."""
    if len(nodes) <= MAX_NODES or fix is None:
        return nodes[:MAX_NODES]
    missed = {node.id for node in [node for node in nodes if node.standing == "missed"][-MAX_NODES // 4 :]}
    lat = fix.lat
    lon = fix.lon
    squeeze = math.cos(math.radians(fix.lat))

    def remoteness(node: NodeOutcome) -> float:
        if node.standing == "receiving" or node.id in missed:
            return 0.0
        return math.hypot(node.lat - lat, ((node.lon - lon + 180) % 360 - 180) * squeeze)

    return heapq.nsmallest(MAX_NODES, nodes, key=remoteness)


def _route(controller: Controller) -> dict[str, Any] | None:
    mission = controller.mission
    if mission.tracker is None:
        return None
    route = mission.tracker.route
    points = [*route.waypoints[:-1][:: math.ceil(len(route.waypoints) / _MAX_POINTS)], route.waypoints[-1]]
    return {
        "length_m": route.length_m,
        "left_m": mission.progress.left_m if mission.progress else route.length_m,
        "points": [[round(point.lat, 6), round(point.lon, 6)] for point in points],
    }
