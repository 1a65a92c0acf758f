"""`companion watchdog` against a scripted autopilot with a FAT card, and against real ArduPilot."""

import asyncio
import json
import random
import struct
from contextlib import asynccontextmanager

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from companion.cli.main import main
from companion.service.config import read_config
from companion.service.setup import claim_state_dir
from hw.autopilot import ground, script_install
from sitl.aircraft import AircraftSetup, threaded_aircraft
from tests.hw.scripted import COPTER, Scripted, Wire
from tests.hw.watch import in_loop
from tests.sitl.trials import older_copter

SCRIPT = script_install.SCRIPT.read_bytes()
OLDER = b"gcs:send_named_float('UAVC_WD', 0)"
PATH = "/APM/scripts/watchdog.lua"
SCRIPTING = {"SCR_ENABLE": 0, "SCR_DIR_DISABLE": 0, "SCR_LD_CHECKSUM": -1, "SCR_RUN_CHECKSUM": -1}


class RefusedError(Exception):
    pass


class Board(Scripted):
    """Serves files as ArduPilot does, and loads its scripts at each boot."""

    def __init__(self, files=(), loss=0.0, parameters=(), key=None, **traits):
        super().__init__(
            key, **{"armed": False, "parameters": COPTER | SCRIPTING | dict(parameters)} | traits
        )
        self.files = dict(files)
        self.folders = {"/APM", *(path.rpartition("/")[0] for path in self.files)}
        self.damage = lambda data: data
        self.script_fails = False
        self.boots = 0
        self._lost = lambda dice=random.Random(1): dice.random() < loss  # noqa: B008
        self.hears = lambda message: not self._lost()
        self._boot()

    def _boot(self):
        self.boots += 1
        self._open = None
        self._last = (None, None)
        self._loaded = self.parameters.get("SCR_ENABLE") and any(
            path.endswith(".lua") and b"UAVC_WD" in source for path, source in self.files.items()
        )

    def send(self, message):
        return None if self._lost() else super().send(message)

    def step(self):
        super().step()
        if self._loaded and self.script_fails:
            self.send(mav.MAVLink_statustext_message(2, b"Lua: not enough memory"))
        elif self._loaded:
            self.send(mav.MAVLink_named_value_float_message(self.boot_ms, b"UAVC_WD", 1))

    def _on_param_set(self, message):
        self.parameters[message.param_id] = message.param_value
        self._on_param_request_read(message)

    def _on_command_long(self, message):
        if message.command == mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN:  # its acknowledgement is always lost
            self.boot_ms = 0
            self._boot()
        elif (message.command, message.param1) == (512, mav.MAVLINK_MSG_ID_SYSTEM_TIME):
            self.send(mav.MAVLink_system_time_message(0, self.boot_ms))
        else:
            super()._on_command_long(message)

    def _on_file_transfer_protocol(self, message):
        payload = bytes(message.payload)
        sequence, session, opcode, size, offset = struct.unpack_from("<HBBB3xI", payload)
        if sequence != self._last[0]:
            try:
                verdict, data = 128, self._serve(opcode, payload[12 : 12 + size], offset) or b""
            except RefusedError as refused:
                verdict, data = 129, bytes(refused.args)
            head = struct.pack(
                "<HBBBB2xI", (sequence + 1) % 2**16, session, verdict, len(data), opcode, offset
            )
            self._last = (sequence, (head + data).ljust(251, b"\0"))
        self.send(mav.MAVLink_file_transfer_protocol_message(0, self.system, 191, self._last[1]))

    def _serve(self, opcode, data, offset):
        path = data.decode(errors="replace")
        if opcode == 1:
            self._open = None
        elif opcode == 3:
            return self._list(path, offset)
        elif opcode in (4, 6):
            refuse_if(self._open, 1)
            refuse_if(path.rpartition("/")[0] not in self.folders, 10)
            self._open = path
            self.files[path] = self.files[path] if opcode == 4 else b""
        elif opcode == 5:
            refuse_if(offset >= len(self.files[self._open]), 6)
            return self.files[self._open][offset : offset + 239]
        elif opcode == 7:
            self.files[self._open] = self.files[self._open][:offset] + self.damage(data)
        elif opcode == 8:
            refuse_if(self.files.pop(path, None) is None, 10)
        elif opcode == 9:
            refuse_if(path.rpartition("/")[0] not in self.folders, 2)
            self.folders.add(path)
        elif opcode == 13:
            old, new = path.split("\0")
            refuse_if(new in self.files, 8)
            self.files[new] = self.files.pop(old)
        return None

    def _list(self, folder, offset):
        refuse_if(folder not in self.folders, 10)
        places = [(*path.rpartition("/")[::2], len(data)) for path, data in self.files.items()]
        lines = [f"F{name}\t{size}\0" for parent, name, size in places if parent == folder]
        refuse_if(offset >= len(lines), 6)
        return "".join(lines[offset : offset + 2]).encode()


def refuse_if(condition, reason):
    if condition:
        raise RefusedError(reason)


@pytest.fixture(autouse=True)
def _quick(request, monkeypatch):
    if not request.node.get_closest_marker("ardupilot"):
        monkeypatch.setattr(ground, "RETRY_S", 0.05)


@asynccontextmanager
async def wired(board, tmp_path, scheme="serial"):
    wire = Wire(board, scheme, tmp_path)
    running = asyncio.create_task(board.run())
    try:
        yield wire.url
    finally:
        running.cancel()
        wire.pull()


@pytest.fixture
def install(run, tmp_path):
    async def call(board, *words, scheme="serial"):
        async with wired(board, tmp_path, scheme) as url:
            return await asyncio.to_thread(run, "watchdog", "--url", url, *words)

    return call


@pytest.mark.parametrize("scheme", ["serial", "udpin", "udpout"])
@in_loop
async def test_it_installs_says_that_a_reboot_is_due_and_later_finds_it_running(install, scheme):
    board = Board()
    code, done = await install(board, scheme=scheme)
    assert (code, done["uploaded"], done["enabled_scripting"], done["reboot_due"]) == (3, True, True, True)
    assert (board.files, board.parameters["SCR_ENABLE"], board.boots) == ({PATH: SCRIPT}, 1, 1)
    board._boot()
    code, done = await install(board, "--reboot", scheme=scheme)
    assert (code, done["uploaded"], done["rebooted"], done["running"]) == (0, False, False, True)


@in_loop
async def test_with_a_fifth_of_the_frames_lost_it_replaces_an_older_copy_and_reboots_once(install):
    board = Board({"/APM/scripts/mine.lua": OLDER}, loss=0.2, parameters={"SCR_ENABLE": 1})
    code, done = await install(board, "--reboot")
    assert (code, done["running"], board.boots) == (0, True, 2)
    assert board.files == {"/APM/scripts/mine.lua": SCRIPT}


@in_loop
async def test_an_older_copy_that_still_runs_does_not_pass_for_the_new_one(install):
    code, done = await install(Board({PATH: OLDER}, parameters={"SCR_ENABLE": 1}))
    assert (code, done["running"], done["reboot_due"]) == (3, False, True)


@in_loop
async def test_other_scripts_are_kept_and_those_in_its_way_are_named(install):
    theirs = {
        "/APM/scripts/Watchdog.lua": b"-- feeds a dog",
        "/APM/scripts/gimbal.lua": b"mavlink:receive_chan()",
        "/APM/scripts/notes.txt": b"UAVC_WD",
    }
    board = Board(theirs, parameters={"SCR_LD_CHECKSUM": 1234})
    _, done = await install(board)
    assert board.files == theirs | {"/APM/scripts/uav-companion-watchdog.lua": SCRIPT}
    assert [warning.split()[0] for warning in done["warnings"]] == [
        "/APM/scripts/gimbal.lua",
        "SCR_LD_CHECKSUM",
    ]


@in_loop
async def test_a_card_that_damages_the_file_keeps_the_older_copy(install):
    board = Board({PATH: OLDER})
    board.damage = lambda data: data[:-1] + b"?"
    code, message = await install(board, "--reboot")
    assert (code, "reads back differently" in message) == (2, True)
    assert (board.files, board.parameters["SCR_ENABLE"], board.boots) == ({PATH: OLDER}, 0, 1)


@in_loop
async def test_arming_midway_stops_it_before_anything_would_load(install):
    board = Board()

    def arm(data):
        board.armed = True
        board.send(board.heartbeat())
        return data

    board.damage = arm
    code, message = await install(board, "--reboot")
    assert (code, "is armed" in message, board.boots) == (2, True, 1)
    assert list(board.files) == ["/APM/scripts/uav-companion.tmp"]
    board.armed = False
    board.damage = lambda data: data
    assert (await install(board, "--reboot"))[0] == 0
    assert board.files == {PATH: SCRIPT}


@in_loop
async def test_a_script_that_fails_is_reported_in_the_autopilots_words(install):
    board = Board()
    board.script_fails = True
    code, done = await install(board, "--reboot", "--timeout", "1")
    assert (code, done["running"], done["reboot_due"]) == (3, False, False)
    assert done["warnings"] == ["the autopilot says: Lua: not enough memory"]


@pytest.mark.parametrize(
    ("traits", "cause"),
    [
        ({"armed": True}, "is armed"),
        ({"version": (4, 4, 4)}, "ArduCopter 4.4.4 cannot run"),
        (
            {"version": (4, 5, 7), "type": 2, "parameters": {"AIRSPEED_CRUISE": 20}},
            "ArduPlane 4.5.7 cannot run",
        ),
        ({"type": 10}, "ArduRover is not supported"),
        ({"parameters": COPTER}, "no scripting"),
        ({"parameters": COPTER | SCRIPTING | {"SCR_DIR_DISABLE": 2}}, "SCR_DIR_DISABLE"),
        ({"folders": set()}, "SD card"),
        ({"hears": lambda message: message.get_type() != "FILE_TRANSFER_PROTOCOL"}, "MAVLink FTP"),
        ({"hears": lambda message: False}, "RX pin"),
    ],
)
@in_loop
async def test_a_refusal_gives_its_cause_and_changes_nothing(install, traits, cause):
    board = Board()
    vars(board).update(traits)
    code, message = await install(board, "--reboot")
    assert (code, cause in message) == (2, True), message
    assert (board.files, board.heard("PARAM_SET"), board.boots) == ({}, [], 1)


@in_loop
async def test_a_config_gives_the_address_and_signing_key_but_not_while_the_service_runs(tmp_path, capsys):
    key = bytes(range(32))
    board = Board(key=key)
    (tmp_path / "key").write_text(key.hex())
    path = tmp_path / "companion.toml"
    words = ["watchdog", "--config", str(path), "--reboot"]
    async with wired(board, tmp_path) as url:
        table = f'[autopilot]\nurl = {json.dumps(url)}\nsigning_key_file = "key"'
        path.write_text(f'aircraft = "a.json"\nstate_dir = "state"\nnodes.allow_without_keys = true\n{table}')
        with claim_state_dir(read_config(path)):
            assert await asyncio.to_thread(main, words) == 2
        assert "systemctl stop" in capsys.readouterr().err
        assert await asyncio.to_thread(main, words) == 0
    assert capsys.readouterr().out.endswith("The watchdog is running.\n")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--url", "COM3"], "not a MAVLink address"),
        (["--url", "/absent/serial0"], "check the cable"),
        (["--url", "/absent/serial0", "--baud", "57"], "out of range"),
        (["--baud", "57600"], "goes with --url"),
        (["--timeout", "nan"], "--timeout"),
    ],
)
def test_bad_arguments_are_named(run, words, cause):
    code, message = run("watchdog", *words)
    assert (code, cause in message) == (2, True), message


@pytest.mark.ardupilot
@pytest.mark.parametrize("binary", ["arducopter", "arduplane", "4.5"])
def test_on_ardupilot_it_goes_from_no_scripting_to_running(request, run, binary):
    path = older_copter(binary) if binary == "4.5" else request.getfixturevalue(binary)
    with threaded_aircraft(AircraftSetup(path, speedup=5)) as running:
        code, done = run("watchdog", "--url", running.companion_url, "--reboot")
        assert code == 0, done
        assert (done["enabled_scripting"], done["rebooted"]) == (True, True)
        assert (running.aircraft.folder / "scripts/watchdog.lua").read_bytes() == SCRIPT
        code, done = run("watchdog", "--url", running.companion_url)
        assert (code, done["uploaded"]) == (0, False)
