"""The map: what is drawn on it, and what a click or a drag does. `assets/map.js` does the drawing."""

import json
from dataclasses import dataclass
from typing import Any

from nicegui import events, ui

from companion.job import JobPlan
from companion.model.keep_out import LatLon
from companion.ui import dialogs
from companion.ui.session import Session

_TOOLS = {
    "move": "Move",
    "node": "Add node",
    "home": "Set home",
    "polygon": "Keep-out area",
    "circle": "Keep-out circle",
}
_HINTS = {
    "move": "Drag a node or home to move it. Click a node or an area to change or remove it.",
    "node": "Click wherever a node stands.",
    "home": "Click the take-off point.",
    "polygon": "Click each corner, then the first one again.",
    "circle": "Click the centre of the circle to keep out of, then its edge.",
}


@dataclass(frozen=True)
class Tiles:
    """A source of map imagery."""

    url: str  # with {z}, {x} and {y}
    credit: str


class MapView:
    """The tools and the map. `redraw` brings them up to date with the session."""

    def __init__(self, session: Session, tiles: Tiles | None) -> None:
        self._session = session
        self._tiles = tiles
        self._drawn: object = None
        tools = ui.toggle(_TOOLS, on_change=lambda: setattr(session, "sketch", ()))
        tools.bind_value(session, "tool").props("no-caps unelevated dense").classes("tools")
        self._map = ui.leaflet((20, 10), 2, options={"maxZoom": 22, "zoomSnap": 0.25}).classes("chart")
        self._map.clear_layers()  # or the library would ask its own tile server
        ui.label().bind_text_from(session, "tool", _HINTS.__getitem__).classes("quiet")
        self._dialogs = ui.element()
        ui.on("map_edit", self._edit)

    def redraw(self) -> None:
        session = self._session
        state = (session.draft.copy(), id(session.plan), session.tool, session.sketch, session.openings)
        if self._map.is_initialized and state != self._drawn:
            self._drawn = state
            tiles = self._tiles and vars(self._tiles)
            ui.run_javascript(f"drawJob({self._map.id}, {json.dumps({**drawing(session), 'tiles': tiles})})")

    def _edit(self, event: events.GenericEventArguments) -> None:
        session = self._session
        draft = session.draft
        told = event.args
        node = next((node for node in draft.nodes if node.id == told.get("id")), None)
        self._dialogs.clear()
        with self._dialogs:
            match told["what"]:
                case "click":
                    session.click(_point(told))
                case "close":
                    session.close_polygon()
                case "home moved":
                    draft.home = _point(told)
                case "node moved" if node:
                    lat, lon = _point(told)
                    draft.change_node(node.id, node._replace(lat=lat, lon=lon))
                case "node" if node:
                    dialogs.edit_node(draft, node)
                case "area" if told["index"] < len(draft.areas):
                    dialogs.edit_area(draft, draft.areas[told["index"]])
        self.redraw()


def drawing(session: Session) -> dict[str, Any]:
    """All that the map shows, as plain data."""
    draft = session.draft
    job = session.plan
    turns = _turns(job) if job else {}
    unserved = _unserved(job) if job else set()
    routes = [flight.route for flight in job.flights] if job else []
    if draft.route and not routes:
        routes = [draft.route.route]
    start = draft.route.route.waypoints[0] if draft.route else None
    return {
        "opening": session.openings,
        "tool": session.tool,
        "sketch": session.sketch,
        "home": (start.lat, start.lon) if start else draft.home,
        "homeMoves": start is None,
        "nodes": [
            {
                "id": node.id,
                "at": (node.lat, node.lon),
                "reachM": draft.reach_m(node),
                "turn": turns.get(node.id),
                "unserved": node.id in unserved,
            }
            for node in draft.nodes
        ],
        "areas": [
            {"name": area.name, "points": area.points, "radiusM": area.radius_m, "inclusion": area.inclusion}
            for area in draft.areas
        ],
        "routes": [[(point.lat, point.lon) for point in route.waypoints] for route in routes],
        "planned": bool(job and job.flights),
    }


def _turns(job: JobPlan) -> dict[str, int]:
    """Each node's number in the order served, counted on through the sorties."""
    served = dict.fromkeys(slot.node for flight in job.flights for slot in flight.plan.slots)
    return {name: turn for turn, name in enumerate(served, 1)}


def _unserved(job: JobPlan) -> set[str]:
    misses = [*job.plan.unserved, *(miss for flight in job.flights for miss in flight.plan.unserved)]
    return {miss.node for miss in misses} | set(job.split.left_out if job.split else ())


def _point(told: dict[str, Any]) -> LatLon:
    """To a centimetre. The map repeats the world sideways, so its longitudes run on past 180°."""
    lat = min(max(float(told["lat"]), -90.0), 90.0)
    return round(lat, 7), round((float(told["lon"]) + 180) % 360 - 180, 7)
