"""Simulated nodes that sleep, by the firmware's own logic: woken by the control radio, or on a timer."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from companion.wake.settings import ControlRadioSection, make_call_key, plan_round, read_call_key
from hw.micropython.uavnode.sleeper import Habits, Sleeper
from hw.micropython.uavnode.windows import Windows
from hw.micropython.uavnode.wire import NO_DEADLINE, Claims, Signer
from sitl.ether import Ether, Module, PtyModule
from sitl.nodes import SimulatedNode

RADIO = ControlRadioSection("", duty_cycle=0.1)  # 9600 bit/s, in Europe's band at 869.525 MHz
_DAY_S = 86_400.0
_HALT_S = 15.0  # assumed for a Pi
_REST_MS = 1_800_000
_LOG_IN_S = 1.0  # a Wi-Fi window is this much longer than a join


@dataclass(frozen=True)
class Sleep:
    """How all nodes of a flight sleep. With `boot_s`, a node is a Pi that a board switches on."""

    control_radio: bool
    sleep_s: float
    boot_s: float = 0.0
    range_m: float = 2000.0  # of the control radio
    loss: float = 0.0


@dataclass(frozen=True)
class Awake:
    """Means over the nodes. The shares are of a day with this one flight, and with data waiting all day."""

    data_link_on_s: float  # during the flight
    data_link_share: float  # Wi-Fi, or the Pi, is on
    listening_share: float  # the control radio's module is on
    aircraft_duty_cycle: float  # from its first call to its last


class _Node:
    """Switches a simulated node's data link, and counts its time awake."""

    def __init__(
        self, node: SimulatedNode, sleep: Sleep, join_s: float, call_key: bytes, ether: Ether, seed: str
    ) -> None:
        self.node = node
        self.online_s = 0.0
        self.listening_s = 0.0
        self.module = Module(node.site.lat, node.site.lon, self._hear, on_since_s=math.inf)
        self._ether = ether
        self._boot_s = sleep.boot_s
        self._bytes = sum(path.stat().st_size for path in node.folder.iterdir() if path.is_file())
        self._online_since_s = math.inf
        self._time_s: float | None = None
        self._due_s = math.inf
        start_ms = round(1e3 * (sleep.boot_s + join_s))
        sleep_ms = round(1e3 * sleep.sleep_s)
        generator = random.Random(seed)
        self._logic: Sleeper | Windows
        if sleep.control_radio:
            listen_ms = math.ceil(1e3 * plan_round(RADIO).listen_s)
            quiet_ms = math.ceil(1e3 * RADIO.answer_s / RADIO.duty_cycle)
            habits = Habits(listen_ms, sleep_ms, start_ms, quiet_ms, _REST_MS if sleep.boot_s else 0)
            own = Signer(node.key or b"", node.id)
            self._logic = Sleeper(own, Signer(call_key), _claims(node), habits, generator.randbytes)
            ether.modules.append(self.module)
        else:
            listen_ms = start_ms + round(1e3 * _LOG_IN_S)
            self._logic = Windows(listen_ms, sleep_ms)
        self.cycle_s = (listen_ms + sleep_ms) / 1e3
        self.idle_share = listen_ms / (listen_ms + sleep_ms)
        self.phase_s = generator.uniform(0, self.cycle_s)
        node.vanished = True

    @property
    def online(self) -> bool:
        return self._logic.online

    def step(self, time_s: float) -> None:
        self._count(time_s)
        logic = self._logic
        now_ms = round(1e3 * time_s)
        heard_ms = now_ms if self.node.connected and not self._boot_s else None
        if isinstance(logic, Windows):
            logic.step(now_ms, self._waiting(), now_ms if self.node.connected else None, self.node.connected)
        else:
            if frame := logic.step(now_ms, self._bytes if self._boot_s else self._waiting(), heard_ms):
                self._ether.send(self.module, time_s, frame)
            self.module.on_since_s = min(self.module.on_since_s, time_s) if logic.listening else math.inf
        if self._boot_s and self._online_since_s < math.inf and not logic.online:
            self.online_s += _HALT_S
        self._online_since_s = min(self._online_since_s, time_s) if logic.online else math.inf
        self.node.vanished = time_s < self._online_since_s + self._boot_s
        if logic.next_ms > now_ms and not time_s < self._due_s <= logic.next_ms / 1e3:
            self._due_s = logic.next_ms / 1e3
            self._ether.at(self._due_s, partial(self.step, self._due_s))

    def _count(self, time_s: float) -> None:
        elapsed_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        if self._logic.online:
            self.online_s += elapsed_s
        if self.module.on_since_s < math.inf:
            self.listening_s += elapsed_s

    def _waiting(self) -> int:
        node = self.node
        waiting = self._bytes if node.waiting_bytes is None else node.waiting_bytes
        expects_result = self._bytes and node.compute_s and node.result_s is None
        return max(waiting, 1) if expects_result else waiting

    def _hear(self, time_s: float, data: bytes) -> None:
        if isinstance(self._logic, Sleeper):
            self._count(time_s)
            self._logic.feed(round(1e3 * time_s), data)
            self.step(time_s)


class Sleepers:
    """Call `update` before the data link's. `tables` goes into the config that lies in `folder`."""

    def __init__(
        self, nodes: Sequence[SimulatedNode], sleep: Sleep, join_s: float, folder: Path, seed: int
    ) -> None:
        make_call_key(folder / RADIO.key_file)
        call_key = read_call_key(folder / RADIO.key_file)
        self._sleep = sleep
        self._ether = Ether(RADIO, sleep.range_m, sleep.loss, seed)
        self._aircraft = PtyModule(self._ether, 0.0, 0.0)
        table = {"port": self._aircraft.path, "duty_cycle": RADIO.duty_cycle}
        self.tables = {"control_radio": table} if sleep.control_radio else {}
        self._nodes = [
            _Node(node, sleep, join_s, call_key, self._ether, f"{seed} {node.id}") for node in nodes
        ]
        self._start_s: float | None = None
        self._time_s = 0.0
        self._first_call_s = math.inf

    def update(self, time_s: float, lat: float, lon: float) -> None:
        if self._start_s is None:
            self._start_s = time_s
            for node in self._nodes:
                self._ether.at(time_s + node.phase_s, partial(node.step, time_s + node.phase_s))
        aircraft = self._aircraft.module
        aircraft.lat = lat
        aircraft.lon = lon
        self._ether.advance(time_s)
        self._aircraft.pump(time_s)
        if aircraft.air_s:
            self._first_call_s = min(self._first_call_s, time_s)
        self._time_s = max(time_s, self._time_s)
        for node in self._nodes:
            if node.online:
                node.step(self._time_s)

    def awake(self) -> Awake:
        """After the flight. It lets the nodes go back to sleep; the rest of the day is their idle cycle."""
        calling_s = max(self._time_s - self._first_call_s, 0.0) + plan_round(RADIO).period_s
        count = max(len(self._nodes), 1)
        end_s = self._time_s
        for node in self._nodes:
            node.node.connected = False
        while self._sleep.control_radio and any(node.online for node in self._nodes):
            end_s += 1.0
            self._ether.advance(end_s)
        rest_s = _DAY_S - (end_s - (self._start_s or 0.0))
        online_s = sum(node.online_s for node in self._nodes) / count
        listening_s = sum(node.listening_s for node in self._nodes) / count
        idle_s = rest_s * sum(node.idle_share for node in self._nodes) / count
        if not self._sleep.control_radio:
            return Awake(online_s, (online_s + idle_s) / _DAY_S, 0.0, 0.0)
        duty_cycle = self._aircraft.module.air_s / calling_s
        return Awake(online_s, online_s / _DAY_S, (listening_s + idle_s) / _DAY_S, duty_cycle)

    def close(self) -> None:
        self._aircraft.close()


def _claims(node: SimulatedNode) -> Claims:
    site = node.site
    claims = Claims(
        round(site.lat * 1e7), round(site.lon * 1e7), round(site.radius_m * 1e3), node.rate_bytes_per_s
    )
    claims.height_mm = round(site.height_m * 1e3)
    claims.compute_ms = math.ceil(node.compute_s * 1e3)
    claims.deadline_ms = NO_DEADLINE if node.deadline_s is None else round(node.deadline_s * 1e3)
    claims.priority = node.priority
    return claims
