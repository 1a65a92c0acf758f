"""An autopilot whose every oddity a test can set, on any of the link's transports.

It uses pymavlink's own parser and signature checks, so that ours meet an independent implementation.
"""

import asyncio
import os
import socket
import tty
from contextlib import asynccontextmanager, suppress

from pymavlink.dialects.v20 import ardupilotmega as mav

from hw.mission import MissionItem
from tests.hw.watch import watching

SPEED, PAUSE = mav.MAV_CMD_DO_CHANGE_SPEED, mav.MAV_CMD_DO_PAUSE_CONTINUE
COPTER = {"WPNAV_SPEED": 1000, "WPNAV_ACCEL": 250, "WPNAV_JERK": 1, "BATT_CAPACITY": 5000}
STEP_MS = 100


def mission(count, lon=8.0):
    return tuple(MissionItem(seq, 16, lat=47 + seq / 8, lon=lon, altitude_m=30) for seq in range(count))


def frame(message, system, component):
    return message.pack(mav.MAVLink(None, system, component))


def command(number, *params, target=1):
    return mav.MAVLink_command_long_message(target, 1, number, 0, *params, *[0] * (7 - len(params)))


class Scripted:
    def __init__(self, key=None, **traits):
        self.system, self.autopilot, self.type, self.version = 1, 3, 2, (4, 6, 2)
        self.armed, self.mode, self.state = True, 3, mav.MAV_STATE_ACTIVE
        self.seq, self.mission_state, self.lat = 1, mav.MISSION_STATE_ACTIVE, 47.0
        self.parameters, self.mission = dict(COPTER), mission(5)
        self.uploading = self.frozen = False
        self.result = mav.MAV_RESULT_ACCEPTED
        self.hears = lambda message: True
        self.boot_ms = 60_000
        assert set(traits) <= set(vars(self))
        vars(self).update(traits)
        self.intervals_ms, self.received = {}, []
        self.write = lambda data: None
        self.codec = mav.MAVLink(None, self.system, 1)
        self.codec.robust_parsing = True
        self.codec.signing.secret_key, self.codec.signing.sign_outgoing = key, key is not None
        self.codec.signing.timestamp = 10**13

    def send(self, message):
        raw = message.pack(self.codec)
        self.write(raw)
        return raw

    def heard(self, kind):
        return [message for message in self.received if message.get_type() == kind]

    def commands(self, *numbers):
        return [m for m in self.heard("COMMAND_LONG") if m.command in (numbers or (SPEED, PAUSE))]

    def heartbeat(self):
        base_mode = 1 | 128 * self.armed
        return mav.MAVLink_heartbeat_message(self.type, self.autopilot, base_mode, self.mode, self.state, 3)

    def position(self):
        lat, lon = round(self.lat * 1e7), 80_000_000 if self.lat else 0
        return mav.MAVLink_global_position_int_message(self.boot_ms, lat, lon, 0, 30_000, 300, -400, -50, 0)

    def step(self):
        self.boot_ms += STEP_MS
        total = len(self.mission) - 1 if self.mission_state and self.mission else 0
        for message in (
            self.heartbeat(),
            mav.MAVLink_mission_current_message(self.seq, total, self.mission_state),
            mav.MAVLink_sys_status_message(0, 0, 0, 0, 15_200, 2_150, 80, 0, 0, 0, 0, 0, 0),
            mav.MAVLink_vfr_hud_message(17.5, 5, 0, 0, 0, 0),
            mav.MAVLink_system_time_message(1_800_000_000_000_000 + self.boot_ms * 1000, self.boot_ms),
            self.position(),
        ):
            interval_ms = ({0: 1000} | self.intervals_ms).get(message.id)
            if interval_ms and self.boot_ms % interval_ms < STEP_MS:
                self.send(message)

    async def run(self):
        while True:
            if not self.frozen:
                self.step()
            await asyncio.sleep(0.01)

    def feed(self, data):
        for message in self.codec.parse_buffer(data) or ():
            self.received.append(message)
            answer = getattr(self, f"_on_{message.get_type().lower()}", None)
            if answer and self.hears(message):
                answer(message)

    def _on_command_long(self, message):
        if message.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self.intervals_ms[int(message.param1)] = message.param2 // 1000
        elif message.command == (512 if self.version >= (4,) else 520):
            number, blank = int.from_bytes(bytes([*self.version, 255]), "big"), bytes(8)
            self.send(mav.MAVLink_autopilot_version_message(0, number, 0, 0, 0, blank, blank, blank, 0, 0, 0))
        elif message.command in (SPEED, PAUSE) and self.result is not None:
            self.send(mav.MAVLink_command_ack_message(message.command, self.result, 0, 0, self.system, 191))

    def _on_param_request_read(self, message):
        if (name := message.param_id) in self.parameters:
            self.send(mav.MAVLink_param_value_message(name.encode(), self.parameters[name], 9, 1000, 65535))

    def _on_mission_request_list(self, _):
        if self.uploading:
            self.send(mav.MAVLink_mission_ack_message(self.system, 191, mav.MAV_MISSION_DENIED))
        else:
            self.send(mav.MAVLink_mission_count_message(self.system, 191, len(self.mission)))

    def _on_mission_request_int(self, message):
        if self.uploading or message.seq >= len(self.mission):
            result = mav.MAV_MISSION_DENIED if self.uploading else mav.MAV_MISSION_ERROR
            self.send(mav.MAVLink_mission_ack_message(self.system, 191, result))
            return
        item = self.mission[message.seq]
        place = (round(item.lat * 1e7), round(item.lon * 1e7), item.altitude_m)
        head = (self.system, 191, item.seq, item.frame, item.command, 0, 1)
        self.send(mav.MAVLink_mission_item_int_message(*head, *item.params, *place))


class Wire:
    """The autopilot's end of a connection, which can be pulled out and plugged in again."""

    def __init__(self, autopilot, scheme, folder):
        self._autopilot, self._scheme, self._folder = autopilot, scheme, folder
        self._loop = asyncio.get_running_loop()
        self._open, self._port, self._peer = [], 0, None
        self.plug()

    def plug(self):
        if self._scheme == "serial":
            master, slave = os.openpty()
            tty.setraw(slave)
            self.url = str(self._folder / "serial0")
            os.symlink(os.ttyname(slave), self.url)
            self._open += [slave]
            self._carry(master)
            return
        end = socket.socket(type=socket.SOCK_STREAM if self._scheme == "tcp" else socket.SOCK_DGRAM)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, self._port != 0 or self._scheme == "tcp")
        end.bind(("127.0.0.1", 0 if self._scheme == "udpin" else self._port))
        if self._scheme == "udpin":
            self._port = self._port or _free_udp_port()
            self._peer = ("127.0.0.1", self._port)
        else:
            self._port = end.getsockname()[1]
        self.url = f"{self._scheme}:127.0.0.1:{self._port}"
        self._open.append(end)
        if self._scheme == "tcp":
            end.listen()
            self._loop.add_reader(end, self._accept, end)
        else:
            self._loop.add_reader(end, self._take_datagram, end)
            self._autopilot.write = lambda data: self._peer and end.sendto(data, self._peer)

    def pull(self):
        self._autopilot.write = lambda data: None
        for end in self._open:
            self._loop.remove_reader(end)
            os.close(end if isinstance(end, int) else end.detach())
        self._open = []
        if self._scheme == "serial":
            with suppress(FileNotFoundError):
                os.unlink(self.url)

    def _accept(self, server):
        client, _ = server.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._carry(client.detach())

    def _take_datagram(self, end):
        data, self._peer = end.recvfrom(4096)
        self._autopilot.feed(data)

    def _carry(self, fd):
        def read():
            with suppress(OSError):
                if data := os.read(fd, 4096):
                    return self._autopilot.feed(data)
            return self._loop.remove_reader(fd)

        def write(data):
            with suppress(OSError):
                os.write(fd, data)

        os.set_blocking(fd, False)
        self._open.append(fd)
        self._loop.add_reader(fd, read)
        self._autopilot.write = write


def _free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@asynccontextmanager
async def linked(autopilot, scheme="tcp", folder=None, ready=True, **settings):
    autopilot.wire = Wire(autopilot, scheme, folder)
    running = asyncio.create_task(autopilot.run())
    try:
        async with watching(autopilot.wire.url, **settings) as watch:
            if ready:
                await watch.ready()
            yield watch
    finally:
        running.cancel()
        autopilot.wire.pull()


async def flight_time(autopilot, watch, duration_s):
    end_ms = autopilot.boot_ms + duration_s * 1000
    await watch.until(lambda: autopilot.boot_ms >= end_ms)
