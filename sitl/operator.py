"""A small ground station for simulated aircraft. It blocks: from asyncio, call it in a thread.

Every wait is in simulated seconds. The wall clock only ends a wait on an aircraft that has gone silent.
"""

import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, Self

from hw.mission import Command, MissionItem
from sitl.interface import Sample, SimulationError
from sitl.mavlink import (
    AUTOPILOT,
    Codec,
    Message,
    command_message,
    item_from_message,
    item_to_message,
    mavlink,
    mode_name,
    modes,
    source,
)
from sitl.ports import address

_STATION = (255, 190)
_SILENCE_S = 60.0  # by the wall clock
_ANSWER_S = 10.0
_LEAST_ANSWER_WALL_S = 1.0  # at a high speedup, simulated seconds pass while a request is still in the post
_TRIES = 5
_OUT_OF_SEQUENCE = mavlink.MAV_MISSION_INVALID_SEQUENCE
_SLOW_STREAMS = ("SYS_STATUS", "VFR_HUD", "MISSION_CURRENT")


class Operator:
    """System 255 on one of an aircraft's ports. `track` grows whenever a method reads the link."""

    def __init__(self, url: str, rate_hz: float = 5.0) -> None:
        self.track: list[Sample] = []
        self.texts: list[str] = []  # every STATUSTEXT, the companion's too
        self.latest: dict[str, Message] = {}  # the autopilot's last message of each type
        self.time_s = 0.0
        self._rate_hz = rate_hz
        self._codec = Codec(*_STATION)
        self._inbox: deque[Message] = deque()
        self._beats_without_time = 0
        self._socket = socket.create_connection(address(url), timeout=_SILENCE_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self._request_streams()
            self.wait_until(lambda: bool(self.track) and "HEARTBEAT" in self.latest, math.inf, "telemetry")
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    @property
    def fixed_wing(self) -> bool:
        return bool(self.latest["HEARTBEAT"].type == mavlink.MAV_TYPE_FIXED_WING)

    @property
    def armed(self) -> bool:
        return bool(self.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def mode(self) -> str:
        return mode_name(self.latest["HEARTBEAT"])

    @property
    def mission_seq(self) -> int:
        return int(self.latest["MISSION_CURRENT"].seq)

    @property
    def paused(self) -> bool:
        return bool(self.latest["MISSION_CURRENT"].mission_state == mavlink.MISSION_STATE_PAUSED)

    def send(self, message: Message) -> None:
        try:
            self._socket.sendall(self._codec.encode(message))
        except OSError as error:
            raise SimulationError(f"The aircraft has stopped: {error}") from None

    def receive(self) -> Message:
        """The next message from any source."""
        while not self._inbox:
            self._read()
        message = self._inbox.popleft()
        self._note(message)
        return message

    def catch_up(self) -> None:
        """Take in what has arrived while nobody was reading."""
        while select.select([self._socket], [], [], 0)[0]:
            self._read()
        while self._inbox:
            self.receive()

    def wait_until(self, done: Callable[[], bool], timeout_s: float, what: str = "a condition") -> None:
        deadline_s = self.time_s + timeout_s
        while not done():
            if self.time_s > deadline_s:
                raise self._failure(f"Waited {timeout_s:g} simulated seconds for {what}")
            self.receive()

    def sleep(self, duration_s: float) -> None:
        end_s = self.time_s + duration_s
        self.wait_until(lambda: self.time_s >= end_s, math.inf)

    def ask(self, request: Message, answers: Callable[[Message], bool], what: str) -> Message:
        """Send a request until the autopilot answers it."""
        self.catch_up()
        for _ in range(_TRIES):
            self.send(request)
            deadline_s = self.time_s + _ANSWER_S
            wall_deadline = time.monotonic() + _LEAST_ANSWER_WALL_S
            while self.time_s < deadline_s or time.monotonic() < wall_deadline:
                message = self.receive()
                if source(message) == AUTOPILOT and answers(message):
                    return message
        raise self._failure(f"No answer to {what}")

    def command(self, command: int, *params: float) -> int:
        """Send a COMMAND_LONG and return its MAV_RESULT, which is 0 for accepted."""
        ack = self.ask(
            command_message(command, *params),
            lambda m: m.get_type() == "COMMAND_ACK" and m.command == command,
            f"command {command}",
        )
        return int(ack.result)

    def get_parameter(self, name: str) -> float:
        request = mavlink.MAVLink_param_request_read_message(*AUTOPILOT, name.encode(), -1)
        return float(self.ask(request, _value_of(name), f"reading parameter {name}").param_value)

    def set_parameter(self, name: str, value: float) -> None:
        request = mavlink.MAVLink_param_set_message(*AUTOPILOT, name.encode(), value, 9)
        self.ask(request, _value_of(name, value), f"setting parameter {name} to {value:g}")

    @contextmanager
    def slowed(self, speedup: float) -> Iterator[None]:
        """Cap the simulation's pace, for steps whose timing must survive a busy machine."""
        usual = self.get_parameter("SIM_SPEEDUP")
        self.set_parameter("SIM_SPEEDUP", min(usual, speedup))
        try:
            yield
        finally:
            self.set_parameter("SIM_SPEEDUP", usual)

    def upload(self, items: Sequence[MissionItem]) -> None:
        """Replace the mission. Item 0 stands for home, and is not flown."""
        with self.slowed(5):  # the autopilot gives up after eight simulated seconds without an item
            self._send_mission(items)

    def _send_mission(self, items: Sequence[MissionItem]) -> None:
        request = mavlink.MAVLink_mission_count_message(*AUTOPILOT, len(items))
        sent = -1

        def moves_on(message: Message) -> bool:
            if message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                return bool(message.seq != sent)
            return bool(message.get_type() == "MISSION_ACK" and message.type != _OUT_OF_SEQUENCE)

        while (answer := self.ask(request, moves_on, "the mission upload")).get_type() != "MISSION_ACK":
            sent = answer.seq
            request = item_to_message(items[sent], sent, AUTOPILOT)
        if answer.type != mavlink.MAV_MISSION_ACCEPTED:
            reason = mavlink.enums["MAV_MISSION_RESULT"][answer.type].name
            raise self._failure(f"The mission was refused at item {max(sent, 0)} with {reason}")

    def download(self) -> list[MissionItem]:
        request = mavlink.MAVLink_mission_request_list_message(*AUTOPILOT)
        count = self.ask(request, lambda m: m.get_type() == "MISSION_COUNT", "the mission download").count
        items = [self._download_item(seq) for seq in range(count)]
        self.send(mavlink.MAVLink_mission_ack_message(*AUTOPILOT, mavlink.MAV_MISSION_ACCEPTED))
        return items

    def wait_ready(self, timeout_s: float = 180.0) -> None:
        """Wait until the autopilot navigates by GPS and knows its home."""
        self._stream("EKF_STATUS_REPORT", 1.0)
        self.latest.pop("EKF_STATUS_REPORT", None)

        def navigating() -> bool:
            report = self.latest.get("EKF_STATUS_REPORT")
            return bool(report and report.flags & mavlink.EKF_POS_HORIZ_ABS)

        self.wait_until(navigating, timeout_s, "a position estimate")
        self._insist("give its home", timeout_s, mavlink.MAV_CMD_GET_HOME_POSITION)

    def set_mode(self, mode: str) -> None:
        self._require(f"mode {mode}", mavlink.MAV_CMD_DO_SET_MODE, 1, modes(self.fixed_wing)[mode])
        self.wait_until(lambda: self.mode == mode, _ANSWER_S, f"mode {mode}")

    def arm(self, timeout_s: float = 120.0) -> None:
        self._insist("arm", timeout_s, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        self.wait_until(lambda: self.armed, _ANSWER_S, "arming")

    def start_mission(self) -> None:
        """From the ground: wait until ready, arm and take off in AUTO."""
        self.wait_ready()
        if self.fixed_wing:
            self.set_mode("AUTO")
            self.arm()
        else:
            # A copter disarms after ten idle seconds, which at a high speedup is no time at all.
            delay_s = self.get_parameter("DISARM_DELAY")
            self.set_parameter("DISARM_DELAY", 0)
            self.set_mode("GUIDED")
            self.arm()
            self._require("the mission's start", mavlink.MAV_CMD_MISSION_START)
            self.wait_until(lambda: self.track[-1].height_m > 0.5, 60.0, "take-off")
            self.set_parameter("DISARM_DELAY", delay_s)

    def change_speed(self, speed_mps: float) -> None:
        """Ground speed for a copter, airspeed for a fixed wing."""
        kind = 0 if self.fixed_wing else 1
        self._require(f"{speed_mps:g} m/s", Command.DO_CHANGE_SPEED, kind, speed_mps, -1)

    def pause(self) -> None:
        self._require("a pause", mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 0)

    def resume(self) -> None:
        self._require("resuming", mavlink.MAV_CMD_DO_PAUSE_CONTINUE, 1)

    def wait_for_item(self, seq: int, timeout_s: float = 3600.0) -> None:
        """Wait until mission item `seq`, or a later one, is being flown."""
        self.wait_until(lambda: self.mission_seq >= seq, timeout_s, f"mission item {seq}")

    def wait_mission_end(self, timeout_s: float = 3600.0) -> None:
        """Wait until the mission is complete, AUTO is left or the aircraft disarms."""

        def ended() -> bool:
            complete = self.latest["MISSION_CURRENT"].mission_state == mavlink.MISSION_STATE_COMPLETE
            return complete or self.mode != "AUTO" or not self.armed

        self.wait_until(ended, timeout_s, "the mission's end")

    def _download_item(self, seq: int) -> MissionItem:
        request = mavlink.MAVLink_mission_request_int_message(*AUTOPILOT, seq)
        answer = self.ask(request, lambda m: m.get_type() == "MISSION_ITEM_INT" and m.seq == seq, "an item")
        return item_from_message(answer)

    def _require(self, what: str, command: int, *params: float) -> None:
        if self.command(command, *params) != mavlink.MAV_RESULT_ACCEPTED:
            raise self._failure(f"The autopilot refused {what}")

    def _insist(self, what: str, timeout_s: float, command: int, *params: float) -> None:
        deadline_s = self.time_s + timeout_s
        while self.command(command, *params) != mavlink.MAV_RESULT_ACCEPTED:
            if self.time_s > deadline_s:
                raise self._failure(f"The autopilot would not {what}")
            self.sleep(1.0)

    def _failure(self, what: str) -> SimulationError:
        said = f" It last said: {'; '.join(self.texts[-3:])}" if self.texts else ""
        return SimulationError(f"{what}.{said}")

    def _stream(self, kind: str, rate_hz: float) -> None:
        number = getattr(mavlink, f"MAVLINK_MSG_ID_{kind}")
        self.send(command_message(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, number, 1e6 / rate_hz))

    def _request_streams(self) -> None:
        for kind in (*_SLOW_STREAMS, "GLOBAL_POSITION_INT"):
            self._stream(kind, self._rate_hz)

    def _read(self) -> None:
        try:
            data = self._socket.recv(65536)
        except OSError as error:
            raise self._failure(f"The aircraft has gone silent ({error})") from None
        if not data:
            raise self._failure("The aircraft has stopped")
        self._inbox.extend(self._codec.decode(data))

    def _note(self, message: Message) -> None:
        kind = message.get_type()
        if kind == "STATUSTEXT":
            self.texts.append(message.text)
        if source(message) != AUTOPILOT:
            return
        self.latest[kind] = message
        if kind == "HEARTBEAT":
            self._answer_heartbeat()
        elif kind == "GLOBAL_POSITION_INT" and all(name in self.latest for name in _SLOW_STREAMS):
            self._beats_without_time = 0
            self.time_s = message.time_boot_ms / 1e3
            self.track.append(_sample(self.latest))

    def _answer_heartbeat(self) -> None:
        self.send(mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GCS, 8, 0, 0, 0, 3))
        self._beats_without_time += 1
        if self._beats_without_time % 3 == 0:  # it was still booting, or has rebooted
            self._request_streams()
        if self._beats_without_time > 1000:
            raise self._failure("The autopilot sends no position")


def _value_of(name: str, value: float | None = None) -> Callable[[Message], bool]:
    def matches(message: Message) -> bool:
        if message.get_type() != "PARAM_VALUE" or message.param_id != name:
            return False
        return value is None or math.isclose(message.param_value, value, rel_tol=1e-6)

    return matches


def _sample(latest: dict[str, Message]) -> Sample:
    position = latest["GLOBAL_POSITION_INT"]
    battery = latest["SYS_STATUS"]
    return Sample(
        time_s=position.time_boot_ms / 1e3,
        lat=position.lat / 1e7,
        lon=position.lon / 1e7,
        height_m=position.relative_alt / 1e3,
        north_mps=position.vx / 100,
        east_mps=position.vy / 100,
        climb_mps=-position.vz / 100,
        airspeed_mps=latest["VFR_HUD"].airspeed,
        voltage_v=battery.voltage_battery / 1e3,
        current_a=battery.current_battery / 100,
        mission_seq=latest["MISSION_CURRENT"].seq,
    )


class _HasOperatorPort(Protocol):
    operator_url: str


def fly_mission(
    aircraft: _HasOperatorPort,
    items: Sequence[MissionItem],
    *,
    until_item: int | None = None,
    timeout_s: float = 3600.0,
    rate_hz: float = 5.0,
) -> list[Sample]:
    """Upload, take off and fly to the mission's end, or until item `until_item` begins. Returns the track."""
    with Operator(aircraft.operator_url, rate_hz) as operator:
        operator.wait_ready()
        operator.upload(items)
        operator.start_mission()
        if until_item is None:
            operator.wait_mission_end(timeout_s)
        else:
            operator.wait_for_item(until_item, timeout_s)
        return [sample for sample in operator.track if sample.mission_seq and (sample.lat or sample.lon)]
