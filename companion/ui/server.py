"""Lays the page out, and serves it on a socket until the process is told to end."""

import socket
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, HTTPException
from fastapi.responses import FileResponse
from nicegui import app, ui

from companion.report.flight import REPORT_NAME
from companion.ui import forms
from companion.ui.guard import OwnOriginOnly
from companion.ui.map_view import MapView, Tiles
from companion.ui.results import plan_section
from companion.ui.session import Session
from companion.ui.widgets import Watcher

_ASSETS = Path(__file__).parent / "assets"
_REFRESH_S = 0.15
_RECONNECT_S = 60.0
_ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<path d="M8 1l6 14-6-3-6 3z" fill="#1c5fc9"/></svg>'
)


def serve(
    listener: socket.socket, session: Session, tiles: Tiles | None, on_ready: Callable[[], None]
) -> None:
    server = FastAPI(openapi_url=None)

    @server.get(f"/rehearsals/{{name}}/{REPORT_NAME}")
    def report(name: str) -> FileResponse:
        for rehearsal in session.rehearsals.values():
            if rehearsal.folder.name == name:
                return FileResponse(rehearsal.folder / REPORT_NAME)
        raise HTTPException(404, "That rehearsal belongs to an earlier plan.")

    @ui.page("/")
    def page() -> None:
        _lay_out(session, tiles)

    app.on_startup(on_ready)
    app.on_shutdown(session.cancel)
    ui.run_with(
        server,
        title="Plan a flight",
        favicon=_ICON,
        tailwind=False,
        reconnect_timeout=_RECONNECT_S,
        show_welcome_message=False,
    )
    address = urlsplit(tiles.url if tiles else "")
    image_origin = f"{address.scheme}://{address.netloc.replace('{s}', '*')}" if address.netloc else ""
    server.add_middleware(OwnOriginOnly, image_origin=image_origin)
    config = uvicorn.Config(server, log_level="warning", ws="wsproto", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


def _lay_out(session: Session, tiles: Tiles | None) -> None:
    ui.add_css(_ASSETS / "page.css")
    ui.add_head_html(f"<script>{(_ASSETS / 'map.js').read_text(encoding='utf-8')}</script>")
    ui.colors(primary="#1c5fc9", negative="#c62f2f")
    watcher = Watcher()
    with ui.element().classes("planner"):
        with ui.element().classes("side"):
            forms.files_form(session, watcher)
            forms.nodes_form(session.draft, watcher)
            forms.aircraft_form(session.draft.aircraft, watcher)
            forms.flight_form(session, watcher)
        with ui.element().classes("main"):
            with ui.element("section").classes("stack map").props('aria-label="Map"'):
                view = MapView(session, tiles)
            plan_section(session, watcher)
    ui.timer(_REFRESH_S, watcher.update)
    ui.timer(_REFRESH_S, view.redraw)
