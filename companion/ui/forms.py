"""The parts of the page that describe the job: its files, its nodes, the aircraft and the flight."""

from collections.abc import Mapping

from nicegui import events, ui

from companion.errors import InputError
from companion.formats.columns import parse_choice
from companion.formats.markup import MAX_MAP_BYTES
from companion.formats.node_entries import Layout
from companion.formats.positions import position_option
from companion.model.keep_out import DEFAULT_CLEARANCE_M
from companion.model.plausible import unit_warnings
from companion.ui.draft import AircraftForm, Draft
from companion.ui.session import Session
from companion.ui.widgets import Watcher, lines, section

_ROLES = {"": "what they hold", "nodes": "nodes", "route": "a route", "keep-out": "keep-out areas"}
_BLANK_MEANS = {"clearance_m": f"{DEFAULT_CLEARANCE_M:g}", "wind_mps": "0"}
_MAPPED_FIELDS = ("id", "lat", "lon", "position", "radius_m", "bytes", "rate_bytes_per_s")


def files_form(session: Session, watcher: Watcher) -> None:
    async def take(event: events.MultiUploadEventArguments) -> None:
        paths = [session.keep_upload(file.name, await file.read()) for file in event.files]
        upload.reset()
        session.open(paths, role.value or None)

    def refuse() -> None:
        session.file_error = f"A file may have up to {MAX_MAP_BYTES >> 20} MiB."

    def show_remarks() -> None:
        lines(session.file_error.splitlines(), "notice bad")
        lines(session.file_notes, "quiet")
        if session.sheet_path:
            _columns_form(session)

    with section("Files", "files"):
        upload = ui.upload(
            label="Drop a sheet, a mission, a fence or a saved job here",
            multiple=True,
            auto_upload=True,
            max_file_size=MAX_MAP_BYTES,
            on_multi_upload=take,
            on_rejected=refuse,
        ).props("flat")
        upload.on("click", js_handler="pickFiles")
        role = ui.select(_ROLES, value="", label="Read them as").props("dense outlined options-dense")
        watcher.show(lambda: (session.file_error, session.openings), show_remarks)


def _columns_form(session: Session) -> None:
    def read_again() -> None:
        assert session.sheet_path is not None
        columns = {name: parse_choice(field.value) for name, field in fields.items() if field.value}
        session.open(
            [session.sheet_path], "nodes", Layout(columns, sheet.value or None, encoding.value or None)
        )

    given = {name: choice.header for name, choice in session.layout.columns.items()}
    with ui.expansion("Name the columns yourself", value=bool(session.file_error)).props("dense"):
        with ui.element().classes("fields"):
            fields = {name: _text(name, given.get(name, "")) for name in _MAPPED_FIELDS}
            sheet = _text("sheet", session.layout.sheet or "")
            encoding = _text("encoding", session.layout.encoding or "")
        ui.button("Read again", on_click=read_again).props("no-caps outline")


def nodes_form(draft: Draft, watcher: Watcher) -> None:
    def count() -> None:
        ui.label(f"{len(draft.nodes)} on the map. Those without their own take these:").classes("quiet")

    with section("Nodes", "nodes"):
        watcher.show(lambda: len(draft.nodes), count)
        _numbers(draft, {"radius_m": "Range, m", "data_kb": "Data, kB", "rate_kb_per_s": "Rate, kB/s"})


def aircraft_form(form: AircraftForm, watcher: Watcher) -> None:
    def show_state() -> None:
        for attribute in ("from_file", "parameters"):
            if file := getattr(form, attribute):
                _forgettable(f"From {file[0]}", form, attribute)
        try:
            aircraft = form.build()
        except InputError:
            return  # planning says what is missing
        battery = f"{aircraft.battery_wh:.0f} Wh" if aircraft.battery_wh else "No battery given"
        ui.label(f"{battery}, up to {aircraft.max_speed_mps:g} m/s").classes("quiet")
        lines(unit_warnings(aircraft), "notice")

    label = {"mass_kg": "Mass, kg", "cells": "Cells (S)", "capacity_mah": "mAh"}
    power = {"hover_a": "Hover, A", "endurance_min": "or minutes"}
    limits = {"max_speed_mps": "Top speed, m/s", "reserve_percent": "Reserve, %"}
    with section("Aircraft", "aircraft"):
        _numbers(form, label | power).bind_visibility_from(form, "from_file", lambda file: not file)
        with ui.expansion("Speed and reserve; a plane").props("dense"):
            _numbers(form, limits | {"cruise_mps": "Cruise, m/s", "cruise_a": "Cruise, A"})
        watcher.show(lambda: dict(vars(form)), show_state)


def flight_form(session: Session, watcher: Watcher) -> None:
    draft = session.draft

    def home_text() -> str:
        return f"{round(draft.home[0], 7)}, {round(draft.home[1], 7)}" if draft.home else ""

    def set_home(field: ui.input) -> None:
        if field.value == home_text():
            return
        try:
            home = position_option(field.value, "Home") if field.value else None
        except InputError as error:
            field.error = str(error)
            return
        field.error = None
        if home != draft.home:
            draft.home = home
            session.openings += 1

    def show_start() -> None:
        if draft.route:
            _forgettable(f"Along the given route of {draft.route.route.length_m:,.0f} m", draft, "route")
            return
        field = ui.input("Home (latitude, longitude)", value=home_text(), validation={})
        field.props("dense outlined stack-label hide-bottom-space")
        for event in ("blur", "keydown.enter"):
            field.on(event, lambda: set_home(field), args=[])
        if draft.end:
            _forgettable(f"Ends at {draft.end[0]:.5f}, {draft.end[1]:.5f}", draft, "end")

    with section("Flight", "flight"):
        watcher.show(lambda: (draft.home, draft.end, id(draft.route)), show_start)
        tour = _numbers(draft, {"height_m": "Height, m", "clearance_m": "Clearance, m"})
        tour.bind_visibility_from(draft, "route", lambda route: not route)
        _numbers(draft, {"wind_mps": "Wind, m/s", "wind_from_deg": "from, °"})
        ui.switch("The companion is aboard").bind_value(draft, "companion_aboard").props("dense").tooltip(
            "Without it, the mission gets speed items that slow the aircraft for each node"
        )


def _numbers(owner: object, labels: Mapping[str, str]) -> ui.element:
    with ui.element().classes("fields") as group:
        for attribute, label in labels.items():
            ui.number(label, placeholder=_BLANK_MEANS.get(attribute)).bind_value(owner, attribute).props(
                "dense outlined stack-label"
            )
    return group


def _text(label: str, value: str) -> ui.input:
    return ui.input(label, value=value).props("dense outlined stack-label")


def _forgettable(text: str, owner: object, attribute: str) -> None:
    with ui.row(align_items="center"):
        ui.label(text)
        ui.button("Forget", on_click=lambda: setattr(owner, attribute, None)).props("no-caps flat dense")
