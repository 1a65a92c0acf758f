"""The part of the page that plans, and shows the answer with its downloads and rehearsals."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from nicegui import ui

from companion.errors import InputError
from companion.job import JobPlan, PlannedFlight, export_files
from companion.report.flight import REPORT_NAME
from companion.report.flight.units import counted, length, watt_hours
from companion.ui.files import saved
from companion.ui.session import Session
from companion.ui.widgets import Watcher, lines

SORTIE_COLOURS = 6  # as many as page.css defines
_MOST_MISSES = 20
_DOWNLOADS = {  # by the button's label
    ".waypoints": (".waypoints",),
    ".plan": (".plan",),
    "All files": (".waypoints", ".plan", ".kml", ".json"),
}


def plan_section(session: Session, watcher: Watcher) -> None:
    def save() -> None:
        try:
            _download(saved(session.draft), "job.zip")
        except InputError as error:
            session.error = str(error)

    def show_controls() -> None:
        with ui.row(align_items="center").classes("controls"):
            if session.progress is None:
                ui.button("Plan", on_click=session.start_planning).props("no-caps unelevated")
                ui.button("Save the job", on_click=save).props("no-caps outline")
                return
            ui.button("Cancel", on_click=session.cancel, color="negative").props("no-caps outline")
            ui.label().bind_text_from(session, "progress", lambda now: f"{now[0]}…" if now else "")
        bar = ui.linear_progress(show_value=False).props("rounded size=8px")
        bar.bind_value_from(session, "progress", lambda now: now[1] if now else 1.0)

    def show_answer() -> None:
        lines((text[:1].upper() + text[1:] for text in session.error.splitlines()), "notice bad")
        if job := session.plan:
            _answer(session, job)

    with ui.element("section").classes("stack answer").props('aria-label="Plan" aria-live="polite"'):
        watcher.show(lambda: session.progress is None, show_controls)
        watcher.show(lambda: (session.error, id(session.plan), session.rehearsals), show_answer)


def _answer(session: Session, job: JobPlan) -> None:
    misses = dict(
        miss for plan in (job.plan, *(flight.plan for flight in job.flights)) for miss in plan.unserved
    )
    for name in job.split.left_out if job.split else ():
        misses.setdefault(name, "it is out of one battery's reach from home")
    served = f"{job.node_count - len(misses)} of {counted(job.node_count, 'node')}"
    sorties = f" in {counted(len(job.flights), 'sortie')}" if job.split else ""
    ui.label(f"Serves {served}{sorties}").classes(f"headline {'good' if job.complete else 'bad'}")
    ui.label(f"{'In one flight: ' if job.split else ''}{job.headline}")
    battery, *caveats = job.verdict
    ui.label(f"Battery{', in one flight' if job.split else ''}: {battery}").classes("verdict")
    lines([*caveats, *job.plan.warnings, *job.warnings], "notice")
    lines(job.crossings, "notice bad")
    lines(
        (f"Not served: {name}: {reason}" for name, reason in list(misses.items())[:_MOST_MISSES]),
        "notice bad",
    )
    if len(misses) > _MOST_MISSES:
        ui.label(f"And {len(misses) - _MOST_MISSES} more, which are red on the map.").classes("notice bad")
    for index, flight in enumerate(job.flights):
        _flight(session, job, flight, index % SORTIE_COLOURS)
    lines((f"Note: {note}" for note in job.notes if note not in job.crossings), "quiet")


def _flight(session: Session, job: JobPlan, flight: PlannedFlight, colour: int) -> None:
    def download(suffixes: tuple[str, ...]) -> None:
        files = export_files(
            replace(job, flights=[flight]), [Path(f"mission{suffix}") for suffix in suffixes]
        )
        _download(files, f"mission-{flight.sortie}.zip" if flight.sortie else "mission.zip")

    budget = flight.budget
    figures = [length(flight.route.length_m), f"{budget.duration_s / 60:.1f} min", watt_hours(budget.total_j)]
    if budget.share is not None:
        figures.append(f"{budget.share:.0%} of the battery")
    with ui.element().classes(f"sortie colour{colour}"):
        ui.label(f"Sortie {flight.sortie}" if flight.sortie else "Mission").classes("title")
        ui.label(" · ".join(figures))
        with ui.row(align_items="center").classes("actions"):
            for label, suffixes in _DOWNLOADS.items():
                button = ui.button(label, icon="download", on_click=lambda kinds=suffixes: download(kinds))
                button.props("no-caps outline dense")
            rehearse = ui.button("Rehearse", on_click=lambda: session.start_rehearsal(job, flight))
            rehearse.props("no-caps outline dense").bind_enabled_from(
                session, "progress", lambda now: not now
            )
        if rehearsal := session.rehearsals.get(flight.sortie):
            result = rehearsal.result
            stored = f"{result['nodes_complete']} of {counted(result['nodes_total'], 'node')}"
            with ui.row(align_items="center").classes("actions"):
                ui.label(f"In the simulator: {stored} stored whole.").classes(
                    "bad" if result["unserved"] else "good"
                )
                ui.link("Open the report", f"/rehearsals/{rehearsal.folder.name}/{REPORT_NAME}", new_tab=True)


def _download(files: Mapping[Path, str | bytes], archive_name: str) -> None:
    """One file as it is, and several as one archive."""
    if len(files) == 1:
        ((path, content),) = files.items()
        ui.download.content(content, path.name, "application/octet-stream")
        return
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path.name, content)
    ui.download.content(packed.getvalue(), archive_name)
