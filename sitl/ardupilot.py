"""Start, set up and clean up real ArduPilot SITL.

SITL's own servers listen on every interface. So it dials out to loopback ports of ours, and we relay.
"""

import asyncio
import fcntl
import mmap
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from companion.errors import InputError
from sitl import confine
from sitl.interface import Aircraft, AircraftSetup
from sitl.ports import Port
from sitl.terrain import TerrainServer, level_ground

BUILD_GUIDE = "https://ardupilot.org/dev/docs/building-the-code.html"
_BOOT_TIMEOUT_S = 90.0

_COMMON = {
    "BATT_MONITOR": 4,
    # Nobody calibrates these sensors or holds a transmitter: check barometer, GPS and parameters only.
    "ARMING_CHECK": 2 | 8 | 32,
    "INS_GYR_CAL": 0,
    "SIM_BARO_RND": 0,
    "SIM_WIND_T": 1,  # the same wind at every height
    # Spare sensors, spare filters and logs cost CPU and do not change how it flies.
    "SIM_IMU_COUNT": 1,
    "SIM_BARO_COUNT": 1,
    "EK3_IMU_MASK": 1,
    "LOG_BACKEND_TYPE": 0,
    "SERIAL1_PROTOCOL": 2,
    "SERIAL2_PROTOCOL": 2,
    "SERIAL4_PROTOCOL": -1,
    "SERIAL5_PROTOCOL": 2,
    "SERIAL5_BAUD": 921,
    "SERIAL5_OPTIONS": 1024,  # terrain data is not forwarded to the other ports
}
_COPTER = {
    "FRAME_CLASS": 1,
    "FRAME_TYPE": 0,
    "ANGLE_MAX": 4500,  # at the default 30° it tops out at 10.3 m/s
    "MOT_THST_HOVER": 0.39,
    "FS_THR_ENABLE": 0,
}
_PLANE = {
    "ARSPD_USE": 1,
    "AIRSPEED_MIN": 10,
    "AIRSPEED_CRUISE": 22,
    "AIRSPEED_MAX": 30,
    "SERVO3_MIN": 1000,
    "SERVO3_MAX": 2000,
    "WP_LOITER_RAD": 80,
    "THR_FAILSAFE": 0,
}

# SITL's quadplane is heavier and faster than its plane, and does not fly on ArduPlane's default gains.
_QUADPLANE = {
    "Q_ENABLE": 1,
    "SCHED_LOOP_RATE": 300,
    "AIRSPEED_MIN": 13,
    "AIRSPEED_CRUISE": 25,
    "AIRSPEED_MAX": 35,
    "Q_ASSIST_SPEED": 18,
    "PTCH_RATE_FF": 1.4,
    "PTCH_RATE_P": 0.3,
    "PTCH_RATE_I": 0.2,
    "RLL_RATE_FF": 0.55,
    "RLL_RATE_P": 0.14,
    "RLL_RATE_I": 0.2,
    "Q_A_RAT_RLL_P": 0.1,
    "Q_A_RAT_RLL_I": 0.1,
    "Q_A_RAT_RLL_D": 0.001,
    "Q_A_RAT_PIT_P": 0.1,
    "Q_A_RAT_PIT_I": 0.1,
    "Q_A_RAT_PIT_D": 0.001,
}
_FINE_TERRAIN_SPACING_M = 30  # the default of 100 m would smooth a small hill away
_TERRAIN_SERIAL = 5
# SITL has no switch for its RC input on 0.0.0.0. From this release on, it goes without if the port is taken.
_RC_INPUT_OPTIONAL_FROM = (4, 5)


@dataclass(frozen=True)
class Firmware:
    """A SITL binary, and what it says that it is."""

    path: Path
    name: str  # "ArduCopter 4.6.2"
    fixed_wing: bool
    release: tuple[int, int] = (4, 6)


def find_binary(kind: Literal["copter", "plane"]) -> Path | None:
    """The binary that ARDUCOPTER or ARDUPLANE names, or else the one on PATH."""
    found = shutil.which(os.environ.get(f"ARDU{kind.upper()}") or f"ardu{kind}")
    return Path(found) if found else None


def identify(binary: Path) -> Firmware:
    """Read what a SITL binary is, without running it. A bare name is also looked for on PATH."""
    path = binary.expanduser()
    if not path.exists():
        path = Path(shutil.which(path) or path)
    cure = f"Give the path of an arducopter or arduplane built for SITL ({BUILD_GUIDE})."
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as image:
            found = re.search(rb"Ardu(Copter|Plane) V(\d+\.\d+\.\d+[-\w]*)[\0 ]", image)
            words = [word.decode() for word in found.groups()] if found else []
            simulates = image.find(b"SIM_SPEEDUP\0") >= 0
    except OSError as error:
        raise InputError(f"{binary}: {error.strerror}. {cure}") from None
    except ValueError:
        raise InputError(f"{binary}: the file is empty. {cure}") from None
    if not words or not simulates:
        raise InputError(f"{binary}: this is not ArduCopter or ArduPlane SITL. {cure}")
    if not os.access(path, os.X_OK):
        raise InputError(f"{binary}: the file is not executable. Run: chmod +x {path}")
    family, version = words
    major, minor = version.split(".")[:2]
    return Firmware(path.resolve(), f"Ardu{family} {version}", family == "Plane", (int(major), int(minor)))


def _parameters(setup: AircraftSetup, firmware: Firmware) -> dict[str, float]:
    parameters: dict[str, float] = {**_COMMON, **(_PLANE if firmware.fixed_wing else _COPTER)}
    if setup.vtol:
        parameters |= _QUADPLANE
    if setup.scripts:
        parameters["SCR_ENABLE"] = 1
    if setup.terrain is not level_ground:
        parameters["TERRAIN_SPACING"] = _FINE_TERRAIN_SPACING_M
    if firmware.release < (4, 6):
        parameters["SIM_RC_FAIL"] = 1  # these invent a transmitter with its throttle closed
    return parameters | setup.all_parameters()


def _copy_scripts(scripts: Sequence[Path], folder: Path) -> None:
    folder.mkdir()
    for script in scripts:
        try:
            shutil.copyfile(script, folder / script.name)
        except OSError as error:
            raise InputError(f"{script}: {error.strerror}. Give the path of a Lua script.") from None


class ArduPilot(Aircraft):
    """A SITL process, with our relays on its serial ports."""

    def __init__(
        self,
        setup: AircraftSetup,
        firmware: Firmware,
        folder: Path,
        wires: list[tuple[Port, Port]],
        terrain_port: Port,
        rc_socket: socket.socket,
    ) -> None:
        self.setup = setup
        self.name = firmware.name
        self.fixed_wing = firmware.fixed_wing
        self.folder = folder  # its SD card: scripts/, and logs/ when LOG_BACKEND_TYPE is 1
        self.operator_url, self.companion_url, self.observer_url = (outer.url for _, outer in wires)
        self._firmware = firmware
        self._terrain_port = terrain_port
        self._wires = wires
        self._rc_socket = rc_socket
        self._heard: set[Port] = set()
        self._process: subprocess.Popen[bytes] | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._held = False
        for inner, outer in wires:
            self._join(inner, outer)
        wires[-1][0].on_socket = self._stop_at_each_report
        self._terrain_server = TerrainServer(terrain_port, setup.terrain, setup.home[2])
        if setup.scripts:
            _copy_scripts(setup.scripts, folder / "scripts")
        parameters = _parameters(setup, firmware)
        (folder / "defaults.parm").write_text("".join(f"{k} {v:.9g}\n" for k, v in parameters.items()))

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def hold(self) -> None:
        self._held = True
        if process := self._process:
            process.send_signal(signal.SIGSTOP)

    def release(self) -> None:
        self._held = False
        self._go_on()

    async def reboot(self) -> None:
        self.power_off()
        await asyncio.sleep(0.05)  # its last bytes are not a sign of new life
        await self.power_on()

    def power_off(self) -> None:
        if self._watcher:
            self._watcher.cancel()
        if self._process:
            self._process.kill()
            self._process.wait()

    async def power_on(self) -> None:
        self._heard.clear()
        self._held = False
        self._process = process = self._spawn()
        deadline = time.monotonic() + _BOOT_TIMEOUT_S
        while len(self._heard) < len(self._wires):
            if process.poll() is not None or time.monotonic() > deadline:
                raise InputError(
                    f"{self._firmware.path}: {self.name} did not start ({self._last_words()}). "
                    f"Check the parameters given, and that it was built for this machine ({BUILD_GUIDE})."
                )
            await asyncio.sleep(0.02)
            self._go_on()
        self._watcher = asyncio.create_task(self._hang_up_if_it_dies(process))

    def _join(self, inner: Port, outer: Port) -> None:
        def relay(data: bytes) -> None:
            self._heard.add(inner)
            outer.write(data)
            if outer.url == self.observer_url:
                self._go_on()

        inner.on_bytes = relay
        outer.on_bytes = inner.write

    def _stop_at_each_report(self, descriptor: int) -> None:
        """The kernel stops SITL as it writes to the observer, so it cannot run on while we are busy."""
        if sys.platform == "linux" and self._process:
            fcntl.fcntl(descriptor, fcntl.F_SETOWN, self._process.pid)
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGSTOP)
            fcntl.fcntl(descriptor, fcntl.F_SETFL, fcntl.fcntl(descriptor, fcntl.F_GETFL) | os.O_ASYNC)

    def _go_on(self) -> None:
        if self._process and not self._held:
            self._process.send_signal(signal.SIGCONT)

    def _command_line(self) -> list[str]:
        lat, lon, altitude_m = self.setup.home
        wing = "quadplane" if self.setup.vtol else "plane"
        words = [str(self._firmware.path), "--model", wing if self.fixed_wing else "+"]
        words += ["--home", f"{lat:.7f},{lon:.7f},{altitude_m:.2f},{self.setup.heading_deg % 360:.1f}"]
        words += ["--speedup", f"{self.setup.speedup:g}", "--defaults", "defaults.parm"]
        words += ["--rc-in-port", str(self._rc_socket.getsockname()[1])]
        for number, (inner, _) in enumerate(self._wires):
            words.append(f"--serial{number}=tcpclient:127.0.0.1:{inner.number}")
        words.append(f"--serial{_TERRAIN_SERIAL}=tcpclient:127.0.0.1:{self._terrain_port.number}")
        words += [f"--serial{number}=none:{number}" for number in range(_TERRAIN_SERIAL + 1, 9)]
        if self._firmware.release < (4, 4):
            words.append("--disable-fgview")  # or it sends each step to FlightGear's port
        return words

    def _spawn(self) -> subprocess.Popen[bytes]:
        binding = "bind" if self._firmware.release >= _RC_INPUT_OPTIONAL_FROM else "no-bind"
        with (self.folder / "output.txt").open("wb") as output:
            return subprocess.Popen(
                [
                    sys.executable,
                    "-I",
                    "-S",
                    confine.__file__,
                    str(os.getpid()),
                    binding,
                    *self._command_line(),
                ],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[self._rc_socket.fileno()],
                process_group=0,  # Ctrl-C is for us to handle
            )

    async def _hang_up_if_it_dies(self, process: subprocess.Popen[bytes]) -> None:
        while process.poll() is None:
            await asyncio.sleep(0.1)
            self._go_on()  # a stop can land just after the bytes that caused it were read
        for _, outer in self._wires:
            outer.attach(None)

    def _last_words(self) -> str:
        lines = (self.folder / "output.txt").read_text(errors="replace").strip().splitlines()
        return f"its last words: {lines[-1]}" if lines else "it printed nothing"


@asynccontextmanager
async def start_ardupilot(setup: AircraftSetup, binary: Path) -> AsyncIterator[ArduPilot]:
    firmware = identify(binary)
    if setup.fixed_wing not in (None, firmware.fixed_wing):
        kind, wanted = ("a fixed wing", "arduplane") if setup.fixed_wing else ("a multirotor", "arducopter")
        raise InputError(f"{binary}: this is {firmware.name}, but the aircraft is {kind}. Give {wanted}.")
    if setup.vtol and not firmware.fixed_wing:
        raise InputError(
            f"{binary}: this is {firmware.name}, but the aircraft is a QuadPlane. Give arduplane."
        )
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="companion-sitl-")))
        enter = stack.enter_async_context
        wires = [(await enter(Port()), await enter(Port())) for _ in range(3)]
        rc_socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        rc_socket.bind(("127.0.0.1", 0))
        aircraft = ArduPilot(setup, firmware, folder, wires, await enter(Port()), rc_socket)
        stack.callback(aircraft.power_off)
        await aircraft.power_on()
        yield aircraft
