"""Runs every check, in the order in which faults are best mended."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from companion.doctor import autopilot, files, parameters, safeguards
from companion.doctor.account import Account
from companion.doctor.broker import check_broker
from companion.doctor.disk import check_disk, check_store
from companion.doctor.finding import Check, Finding, Verdict
from companion.doctor.network import check_network
from companion.doctor.port import check_port
from companion.doctor.sensor import check_sensor
from companion.doctor.service import consult_service, survey_directly
from companion.errors import InputError
from companion.model.aircraft import Aircraft
from companion.model.node import NodeReport
from companion.service.config import Config
from companion.service.diagnostics import Request, Survey
from companion.service.setup import expected_nodes
from hw.autopilot.link import LinkSettings
from hw.sensors.bus import Bus


async def examine(
    config: Config, timeout_s: float, root: Path = Path("/"), bus: Bus | None = None
) -> list[Finding]:
    """`root` holds the system's dev, proc and etc, and `bus` stands in for I²C.

    Raises InputError for link settings that can never work, as the service does.
    """
    settings = config.link_settings()
    account = Account.of_service(config.state_dir)
    broker = asyncio.create_task(check_broker(config, timeout_s, root))
    request = Request(timeout_s, [*parameters.NAMES, *safeguards.NAMES])
    service, survey = await consult_service(config, request)
    may_be_running = survey is None and service.status is Verdict.FAIL
    port = []
    if settings.url.startswith("/") and not may_be_running:
        pid = survey.service.pid if survey and survey.service else None
        port = check_port(Path(settings.url), account, pid, root)
    # Opening a port that another program reads would take its bytes, perhaps in flight.
    linked = survey is not None or not (may_be_running or any(f.status is Verdict.FAIL for f in port))
    if survey is None and not may_be_running:
        survey = await survey_directly(config, settings if linked else None, request, bus)

    expected, nodes = _read_nodes(config)
    aircraft, aircraft_file = _read_aircraft(config, survey or Survey())
    handler = config.file.jobs.handler
    return [
        files.check_config(config, account),
        service,
        *port,
        *_check_autopilot(config, settings, survey if linked else None, aircraft, expected, root),
        await broker,
        *check_network(config, account, root),
        _guarded("keys", lambda: files.check_keys(config, expected)),
        *nodes,
        *([await files.check_handler(config, handler)] if handler else []),
        *(
            check_sensor(config.file.power, survey, account, root)
            if survey
            else [Check("current sensor").skip("the service may be using it")]
        ),
        _guarded("disk", lambda: check_disk(config, account)),
        _guarded("store", lambda: check_store(config)),
        aircraft_file,
    ]


def _check_autopilot(
    config: Config,
    settings: LinkSettings,
    survey: Survey | None,
    aircraft: Aircraft | None,
    expected: list[NodeReport],
    root: Path,
) -> list[Finding]:
    if survey is None:
        heartbeat = autopilot.HEARTBEAT.skip("the port was not opened")
        survey = Survey()
    else:
        heartbeat = autopilot.check_heartbeat(survey.link, settings.url, settings.baud)
    view = survey.link
    flying = autopilot.skipped_without_vehicle()
    if view.vehicle:
        flying = [
            autopilot.check_rates(view),
            autopilot.check_position(view),
            autopilot.check_mission(view, expected),
        ]
    return [
        heartbeat,
        autopilot.check_firmware(view),
        *flying,
        *parameters.check_parameters(view, survey.parameters, aircraft, config.file.control.advisory),
        safeguards.check_speed_limit(config, view.vehicle, aircraft),
        safeguards.check_watchdog(config, view, survey.parameters),
        *safeguards.check_router(settings.url, view, root),
    ]


def _read_nodes(config: Config) -> tuple[list[NodeReport], list[Finding]]:
    check = Check("preloaded nodes")
    try:
        expected = expected_nodes(config)
    except InputError as error:
        return [], [check.fail_with(error, "correct the file, or preload under [nodes]")]
    return expected, [check.ok(f"{len(expected)} in {config.file.nodes.preload}")] if expected else []


def _read_aircraft(config: Config, survey: Survey) -> tuple[Aircraft | None, Finding]:
    try:
        aircraft = config.control_settings().aircraft
    except InputError as error:
        return None, files.AIRCRAFT.fail_with(error, "correct it, or remove it and run: companion init")
    return aircraft, files.check_aircraft(aircraft, config.resolve(config.file.aircraft), survey.link.vehicle)


def _guarded(name: str, check: Callable[[], Finding]) -> Finding:
    """One unreadable file must not hide the other findings."""
    try:
        return check()
    except OSError as error:
        return Check(name).fail(
            f"{error.filename}: {error.strerror}", "run this with sudo, and check the disk"
        )
