"""The two long jobs behind the page, planning and rehearsing. Cancelling either task ends its process."""

import asyncio
import json
import pickle
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from companion.errors import InputError
from companion.formats.files import write_whole
from companion.job import JobOptions, JobPlan, PlannedFlight, export_files
from companion.model.scenario import FieldScenario, Scenario

Tell = Callable[[str, float], None]  # what is going on, and the share done

_STAGES = {
    "order": "Ordering the nodes",
    "touch": "Shortening the tour",
    "avoid": "Going round the areas",
    "shape": "Shaping the path",
    "sorties": "Splitting into sorties",
    "speeds": "Setting the mission's speeds",
}
_SHARE_FLOWN = re.compile(r"(\d+) % of the route")
_ENDING_S = 10.0


async def plan(job: Scenario | FieldScenario, options: JobOptions, folder: Path, tell: Tell) -> JobPlan:
    """`folder` must be private to this user, since a pickle passes through it."""
    path = folder / "job.pickle"
    write_whole(path, pickle.dumps((job, options)))

    def on_line(line: str) -> None:
        if told := re.fullmatch(r"(.+) ([\d.]+)", line):
            tell(_STAGES.get(told[1], "Scheduling"), float(told[2]))

    code, last_line = await _run(["companion.ui.worker", str(path)], on_line)
    if code:
        raise InputError(f"The planner failed: {last_line}")
    answer: JobPlan | str = pickle.loads(await asyncio.to_thread(path.read_bytes))
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


async def rehearse(job: JobPlan, flight: PlannedFlight, folder: Path, tell: Tell) -> dict[str, Any]:
    """Flies the mission as it is downloaded, with `companion-sitl fly`. Its record stays in `folder`."""
    scenario = folder / "scenario.json"
    mission = folder / "mission.waypoints"
    alone = replace(job, flights=[replace(flight, sortie=None)])
    for path, content in export_files(alone, [scenario, mission]).items():
        write_whole(path, content)

    def on_line(line: str) -> None:
        if flown := _SHARE_FLOWN.fullmatch(line):
            tell("Flying in the simulator", int(flown[1]) / 100)

    words = ["sitl", "fly", str(scenario), "--mission", str(mission), "--out", str(folder)]
    _, last_line = await _run(words, on_line)
    try:
        result: dict[str, Any] = json.loads(await asyncio.to_thread((folder / "result.json").read_bytes))
    except OSError:
        raise InputError(f"The rehearsal failed: {last_line}") from None
    return result


async def _run(words: Sequence[str], on_line: Callable[[str], None]) -> tuple[int, str]:
    """Runs one of our modules. Gives its exit code and the last line that it printed."""
    pipes: dict[str, Any] = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
    process = await asyncio.create_subprocess_exec(sys.executable, "-m", *words, **pipes)
    assert process.stdout is not None
    last_line = ""
    try:
        async for raw in process.stdout:
            last_line = raw.decode(errors="replace").strip() or last_line
            on_line(last_line)
        return await process.wait(), last_line
    finally:
        with suppress(ProcessLookupError):
            process.terminate()  # the simulator then ends what it has started
            try:
                await asyncio.wait_for(process.communicate(), _ENDING_S)
            except TimeoutError:
                process.kill()
