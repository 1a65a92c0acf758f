"""All that the page shows and does, without any widget. It outlives a reload of the page."""

import asyncio
import os
import tempfile
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from companion.errors import InputError
from companion.formats.node_entries import Layout
from companion.formats.remarks import collected_remarks
from companion.job import JobOptions, JobPlan, PlannedFlight
from companion.model.geo import distance_and_course
from companion.model.keep_out import KeepOut, LatLon
from companion.ui import tasks
from companion.ui.draft import Draft
from companion.ui.files import Role, opened, roles_of

Tool = Literal["move", "node", "home", "polygon", "circle"]


@dataclass(frozen=True)
class Rehearsal:
    """A simulated flight of one sortie."""

    folder: Path
    result: dict[str, Any]  # as `companion-sitl fly --json` prints it


class Session:
    """One job. A plan is shown only while the draft is still the one that it was made for."""

    def __init__(self, folder: Path, time_budget_s: float) -> None:
        self.folder = folder
        self.draft = Draft()
        self.tool: Tool = "move"
        self.sketch: tuple[LatLon, ...] = ()  # the points of an area that is being drawn
        self.file_notes: tuple[str, ...] = ()
        self.file_error = ""
        self.openings = 0  # how often files were opened; the map fits itself to each
        self.sheet_path: Path | None = None  # the last list of nodes, to read again with other columns
        self.layout = Layout()  # how it was read
        self.error = ""
        self.progress: tuple[str, float] | None = None
        self.rehearsals: dict[int | None, Rehearsal] = {}  # by sortie
        self._time_budget_s = time_budget_s
        self._planned: tuple[Draft, JobPlan] | None = None
        self._task: asyncio.Task[None] | None = None
        (folder / "files").mkdir()

    @property
    def plan(self) -> JobPlan | None:
        return self._planned[1] if self._planned and self._planned[0] == self.draft else None

    def keep_upload(self, name: str, content: bytes) -> Path:
        """All uploads share a folder, so that a scenario finds the files that it names."""
        plain = "".join(char for char in Path(name).name if char.isprintable()).strip(". ")[-60:]
        path = self.folder / "files" / (plain or "file")
        path.write_bytes(content)
        return path

    def open(self, paths: Sequence[Path], role: Role | None = None, layout: Layout | None = None) -> None:
        """`role` overrules what the files' content says. A file that is refused changes nothing."""
        errors: list[str] = []
        with collected_remarks() as remarks:
            found: dict[Path, list[Role]] = {}
            for path in paths:
                with _refusal_into(errors):
                    found[path] = [role] if role else roles_of(path)
            # A scenario is the whole job, and the files that came with it are those that it names.
            whole = {path: roles for path, roles in found.items() if roles[0].endswith("scenario")}
            for path, roles in (whole or found).items():
                if "nodes" in roles:
                    self.sheet_path = path
                    self.layout = layout or Layout()
                with _refusal_into(errors):
                    self._become(opened(self.draft, path, roles, layout or Layout()))
        own_folder = f"{self.folder / 'files'}{os.sep}"
        self.file_notes = tuple(text.replace(own_folder, "") for text in remarks)
        self.file_error = "\n".join(errors).replace(own_folder, "")
        self.error = ""
        self.openings += 1

    def click(self, point: LatLon) -> None:
        """On the map, with the present tool."""
        if self.tool == "node":
            self.draft.add_node(*point)
        elif self.tool == "home":
            self.draft.home = point
            self.tool = "move"
        elif self.tool == "circle" and self.sketch:
            radius_m, _ = distance_and_course(*self.sketch[0], *point)
            self._add_area(self.sketch, max(round(radius_m, 1), 1.0))
        elif self.tool != "move" and point not in self.sketch:
            self.sketch = (*self.sketch, point)

    def close_polygon(self) -> None:
        if len(self.sketch) >= 3:
            self._add_area(self.sketch, 0.0)

    def start_planning(self) -> None:
        self._start("Starting", self._plan(self.draft.copy()))

    def start_rehearsal(self, job: JobPlan, flight: PlannedFlight) -> None:
        self._start("Starting the simulator", self._rehearse(job, flight))

    async def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _become(self, draft: Draft) -> None:
        """In place, since the page's fields are bound to these two objects."""
        vars(self.draft.aircraft).update(vars(draft.aircraft))
        vars(self.draft).update(vars(draft), aircraft=self.draft.aircraft)

    def _add_area(self, points: tuple[LatLon, ...], radius_m: float) -> None:
        taken = {area.name for area in self.draft.areas}
        name = next(f"area {number}" for number in range(1, len(taken) + 2) if f"area {number}" not in taken)
        self.draft.areas = (*self.draft.areas, KeepOut(name, points, radius_m))
        self.sketch = ()
        self.tool = "move"

    def _start(self, stage: str, work: Coroutine[None, None, None]) -> None:
        if self.progress:
            work.close()
            return
        self.error = ""
        self.progress = (stage, 0.0)
        self._task = asyncio.create_task(work)
        self._task.add_done_callback(self._finish)

    def _finish(self, task: asyncio.Task[None]) -> None:
        self.progress = None
        if task.cancelled():
            self.error = "Cancelled."
        elif error := task.exception():
            self.error = str(error) if isinstance(error, InputError) else f"It failed: {error!r}"

    def _tell(self, stage: str, done: float) -> None:
        self.progress = (stage, done)

    async def _plan(self, draft: Draft) -> None:
        options = JobOptions(time_budget_s=self._time_budget_s, speed_items=not draft.companion_aboard)
        self._planned = (draft, await tasks.plan(draft.job(), options, self.folder, self._tell))
        self.rehearsals = {}

    async def _rehearse(self, job: JobPlan, flight: PlannedFlight) -> None:
        folder = Path(tempfile.mkdtemp(prefix="rehearsal-", dir=self.folder))
        result = await tasks.rehearse(job, flight, folder, self._tell)
        self.rehearsals = {**self.rehearsals, flight.sortie: Rehearsal(folder, result)}


@contextmanager
def _refusal_into(errors: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors.append(str(error))
