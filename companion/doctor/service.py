"""Gets the survey from a running service, or else takes it directly."""

import asyncio
import fcntl
from pathlib import Path

from companion.doctor.finding import Check, Finding, shell
from companion.power.logger import PowerLogger
from companion.service.config import LOCK_NAME, Config
from companion.service.diagnostics import Request, ServiceView, Survey, ask_service, take_survey
from companion.service.override_file import read_memory
from hw.autopilot.link import AutopilotLink, LinkSettings
from hw.sensors.bus import Bus

_SERVICE = Check("service")
_RESTART = "on the ground, restart it: sudo systemctl restart uav-companion"
_STARTING_S = 5.0


async def consult_service(config: Config, request: Request) -> tuple[Finding, Survey | None]:
    """Without a survey, a failed finding means that the service may hold the port."""
    for last_try in (False, True):
        try:
            survey = await ask_service(config.state_dir, request)
            return _judge(survey.service), survey
        except PermissionError:
            return _SERVICE.fail(
                f"this user may not look into {config.state_dir}", "run this with sudo"
            ), None
        except OSError as error:
            if not is_claimed(config.state_dir):
                break
            if last_try or isinstance(error, TimeoutError):
                detail = f"it is running but does not answer: {str(error) or 'timed out'}"
                return _SERVICE.fail(detail, _RESTART), None
            await asyncio.sleep(min(request.timeout_s, _STARTING_S))
    return _judge_stopped(config), None


async def survey_directly(
    config: Config, settings: LinkSettings | None, request: Request, bus: Bus | None
) -> Survey:
    """Without settings, only the sensor is read."""
    link = AutopilotLink(settings, lambda _: None) if settings else None
    running = [asyncio.create_task(link.run())] if link else []
    power = PowerLogger(config.file.power, bus)
    try:
        return await take_survey(link, power, request)
    finally:
        for task in running:
            task.cancel()
            await asyncio.wait([task])
        await asyncio.to_thread(power.close)


def _judge(service: ServiceView | None) -> Finding:
    if service is None:
        return _SERVICE.fail("it is another version", _RESTART)
    if service.changed_files:
        return _SERVICE.warn(
            f"running, but it has not read the new {', '.join(service.changed_files)}", _RESTART
        )
    if service.faults:
        return _SERVICE.warn(
            f"running, and reports: {'. '.join(service.faults)}", "mend that; see its log too"
        )
    return _SERVICE.ok(f"running as process {service.pid}; the autopilot and the sensor are read through it")


def _judge_stopped(config: Config) -> Finding:
    memory = read_memory(config.memory_path)
    if memory and memory.in_force:
        cure = f"run: companion release --config {shell(config.path)}"
        return _SERVICE.warn("not running, and it may have left a speed or a pause in force", cure)
    cure = (
        f"start it: sudo systemctl start uav-companion, or companion run --config {shell(config.path)}; "
        "if it stops again, see: journalctl -u uav-companion"
    )
    return _SERVICE.warn("not running", cure)


def is_claimed(state_dir: Path) -> bool:
    try:
        with (state_dir / LOCK_NAME).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
