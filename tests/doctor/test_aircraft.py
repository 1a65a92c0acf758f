"""The command against whole simulated aircraft, alone and beside the running service."""

import asyncio
import json
import signal
from asyncio import to_thread
from contextlib import asynccontextmanager

import pytest

from companion.doctor.parameters import top_speed_mps
from companion.service import diagnostics as survey
from sitl.broker import embedded_broker
from tests.doctor.bench import SOUND, says
from tests.hw.scripted import Scripted
from tests.hw.simulated import on_the_ground
from tests.hw.watch import in_loop

READING = {"HEARTBEAT", "PARAM_REQUEST_READ", "MISSION_REQUEST_LIST", "MISSION_REQUEST_INT", "MISSION_ACK"}


async def checks(bench, exit_code):
    code, out = await bench.doctor("--json")
    document = json.loads(out)
    assert (code, document["ok"]) == (exit_code, exit_code == 0), out
    return {check["name"]: check for check in document["checks"]}


def statuses(found, *names):
    return [found[name]["status"] for name in names]


@asynccontextmanager
async def serving(bench):
    service = await bench.start("run", stderr=asyncio.subprocess.DEVNULL)
    try:
        while service.returncode is None and not (bench.config.state_dir / survey.SOCKET_NAME).exists():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        yield service
    finally:
        if service.returncode is None:
            service.kill()
        await service.wait()


@in_loop
async def test_a_copters_faults_are_found_and_each_cure_clears_its_own(bench, copter):
    async with on_the_ground(copter) as (aircraft, operator), embedded_broker() as broker:
        bench.use_url(aircraft.companion_url)
        bench.use_broker(broker.port)
        bench.edit("advisory = true", "advisory = false")
        bench.describe_aircraft(max_speed_mps=18)
        for name, value in {"TUNE": 10, "ANGLE_MAX": 3000}.items():
            await to_thread(operator.set_parameter, name, value)
        found = await checks(bench, 3)
        assert statuses(found, "tuning knob", "lean angle", "battery failsafe") == ["fail", "warn", "fail"]
        assert statuses(found, "watchdog") == ["fail"]
        bench.edit("# accept_no_watchdog = false", "accept_no_watchdog = true")
        assert found["firmware"]["detail"].startswith("ArduCopter 4.")
        assert found["mission"]["detail"].startswith("12 items")

        angle = float(found["lean angle"]["cure"].split("to about ")[1].split(";")[0])
        for name, value in {"TUNE": 0, "ANGLE_MAX": angle, "BATT_LOW_MAH": 900, "BATT_FS_LOW_ACT": 2}.items():
            await to_thread(operator.set_parameter, name, value)
        found = await checks(bench, 0)
        assert {name for name in found if found[name]["status"] != "ok"} == {
            "service",
            "broker",
            "aircraft file",
        }
        assert not bench.config.state_dir.exists()


@pytest.mark.ardupilot
@in_loop
async def test_a_new_config_that_commands_fails_until_the_watchdog_is_installed(bench, arducopter):
    async with on_the_ground(arducopter) as (aircraft, _):
        bench.use_url(aircraft.companion_url)
        bench.edit("advisory = true", "advisory = false")
        says((await bench.examine())["watchdog"], "fail", "not running", "companion watchdog --reboot")
        installing = await bench.start("watchdog", "--reboot")
        assert await installing.wait() == 0
        says((await bench.examine())["watchdog"], "ok", "is running")


@in_loop
async def test_a_plane_with_a_copters_aircraft_file_is_found_out(bench, plane):
    async with on_the_ground(plane, fixed_wing=True) as (aircraft, _):
        bench.use_url(aircraft.companion_url)
        found = await bench.examine()
    says(found["aircraft file"], "fail", "ArduPlane 4.", "min_speed_mps")
    says(found["airspeed"], "ok", "10 to 30 m/s")
    says(found["message rates"], "ok")
    assert "tuning knob" not in found


@in_loop
async def test_in_flight_it_asks_the_service_and_the_aircraft_flies_on(bench, copter):
    async with on_the_ground(copter) as (aircraft, operator), embedded_broker() as broker:
        bench.use_url(aircraft.companion_url)
        bench.use_broker(broker.port)
        async with serving(bench) as service:
            await to_thread(operator.start_mission)
            await to_thread(operator.wait_until, lambda: operator.track[-1].speed_mps > 9.8, 120)
            found = await bench.examine()
            says(found["service"], "ok", f"process {service.pid}")
            says(found["lean angle"], "ok", "45°")
            says(found["mission"], "ok", "12 items")
            says(found["sensor zero"], "skip", "armed")
            await to_thread(operator.catch_up)
            assert (operator.mode, operator.track[-1].speed_mps) == ("AUTO", pytest.approx(10, abs=0.3))


@pytest.mark.ardupilot
@in_loop
async def test_the_top_speed_estimated_for_a_lean_angle_is_what_arducopter_flies(arducopter):
    async with on_the_ground(arducopter) as (_, operator):
        await to_thread(operator.set_parameter, "WPNAV_SPEED", 2000)
        await to_thread(operator.start_mission)
        await to_thread(operator.wait_for_item, 2)
        for lean_deg in (43, 20):
            await to_thread(operator.set_parameter, "ANGLE_MAX", 100 * lean_deg)
            await to_thread(operator.sleep, 30)
            assert operator.track[-1].speed_mps == pytest.approx(top_speed_mps(lean_deg), rel=0.03)


@in_loop
async def test_it_only_reads_even_from_an_aircraft_that_is_flying_in_auto(bench):
    autopilot = Scripted(parameters=SOUND)
    bench.edit("advisory = true", "advisory = false")
    async with bench.wired_to(autopilot):
        code, out = await bench.doctor()
    assert (code, out.count("FAIL"), out.splitlines()[-1]) == (
        3,
        2,  # the broker and the watchdog
        "18 passed, 2 warned, 2 failed, 1 skipped.",
    )
    assert {message.get_type() for message in autopilot.received} == READING | {"COMMAND_LONG"}
    assert {message.command for message in autopilot.heard("COMMAND_LONG")} <= {511, 512, 520}  # for messages


@in_loop
async def test_a_service_that_owns_the_serial_port_is_asked_and_its_states_are_told_apart(bench, monkeypatch):
    bench.edit('state_dir = "state"', f'state_dir = "{"too long for a socket " * 5}"')
    async with (
        bench.wired_to(Scripted(parameters=SOUND | {"TUNE": 10}, armed=False)),
        serving(bench) as service,
    ):
        found = await checks(bench, 3)
        assert statuses(found, "service", "serial console", "heartbeat", "mission") == ["ok"] * 4
        assert statuses(found, "tuning knob") == ["fail"]

        with pytest.raises(OSError, match="another version"):
            await survey.ask_service(bench.config.state_dir, survey.Request(1, ["not a parameter's name"]))
        bench.describe_aircraft(max_speed_mps=9)
        says((await bench.examine())["service"], "warn", "aircraft.json", "restart")

        service.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(survey, "_SPARE_S", 0)
        found = await bench.examine(0.2)
        says(found["service"], "fail", "does not answer", "restart")
        says(found["heartbeat"], "skip", "not opened")

        service.kill()
        await service.wait()
        found = await bench.examine()
        says(found["service"], "warn", "not running", "systemctl start")
        says(found["heartbeat"], "ok")
