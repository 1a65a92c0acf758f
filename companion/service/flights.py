"""One controller and one record for each flight, from arming to disarming."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from companion.control.controller import Controller
from companion.control.messages import Action, Event, Memory, Note, Receiver
from companion.control.outcome import node_outcomes
from companion.control.settings import ControlSettings
from companion.formats.record import Entry, entry_line, header_line
from companion.power.logfile import POWER_LOG_NAME
from companion.power.logger import PowerLogger
from companion.service.learnt_links import LearntLinks
from companion.service.recorder import Recorder, new_flight_folder
from hw.autopilot.state import Fix, LinkState, Mission, Rebooted, Status, Vehicle

_log = logging.getLogger(__name__)
_LASTING = (Vehicle, Mission, Receiver, LinkState)  # told once, so each new controller is told again
_FRAMES_BEFORE_ARMING = 4000  # so that the .tlog shows the firmware and the mission


class Flights:
    """Between flights the last controller stays, so that the status page still shows its result."""

    def __init__(
        self,
        settings: ControlSettings,
        links: LearntLinks,
        inherited: Memory | None,
        flights_dir: Path,
        power: PowerLogger,
        utc_s: Callable[[], float | None],
        known_nodes: Callable[[], Note],
    ) -> None:
        self._known_nodes = known_nodes
        self._settings = settings
        self._links = links
        self._inherited = inherited
        self._flights_dir = flights_dir
        self._power = power
        self._autopilot_utc_s = utc_s
        self._lasting: dict[type, Event] = {}
        self._early_frames: deque[tuple[float | None, bytes]] = deque(maxlen=_FRAMES_BEFORE_ARMING)
        self._utc_offset_s = time.time() - time.monotonic()
        self._on_local_time = False
        self._gps_utc_s = 0.0
        self.flying = False
        self.recorder: Recorder | None = None  # of this flight, or the last
        self.controller = Controller(settings)
        self._prime()

    @property
    def memory(self) -> Memory:
        return self._inherited or (self.controller.memory if self.flying else Memory())

    def handle(self, event: Event) -> list[Action]:
        if isinstance(event, _LASTING):
            self._lasting[type(event)] = event
        elif isinstance(event, Fix):
            self._power.update(event)
        elif isinstance(event, Status):
            if event.armed and not self.flying:
                self._begin()
            self._inherited = None
        actions = self._decide(event)
        if isinstance(event, Rebooted) or (isinstance(event, Status) and not event.armed):
            self.end()
        if isinstance(event, Rebooted):
            self.controller = Controller(self._settings)
            self._prime()
        return actions

    def add_frame(self, frame: bytes) -> None:
        if self.flying and self.recorder:
            self.recorder.add_frame(self._utc_s(), frame)
        else:
            self._early_frames.append((self._autopilot_utc_s(), frame))

    def end(self) -> None:
        if not (self.flying and self.recorder):
            return
        try:
            nodes = [asdict(outcome) for outcome in node_outcomes(self.controller, ended=True)]
            self._record(Entry(self.controller.time_s, Note("summary", {"nodes": nodes}), is_input=False))
            self._links.learn(self.controller.planner.nodes.nodes, self._utc_s())
        finally:
            self.flying = False
            self.recorder.close()
            self._power.stop()
        _log.info("flight ended; its record is %s", self.recorder.folder)

    def _begin(self) -> None:
        self._on_local_time = self._autopilot_utc_s() is None
        utc_s = self._utc_s()
        self.recorder = Recorder(new_flight_folder(self._flights_dir, utc_s))
        self.recorder.add_line(header_line(self._settings, utc_s))
        stamp_s = next((known_s for known_s, _ in self._early_frames if known_s), utc_s)
        for known_s, frame in self._early_frames:
            stamp_s = known_s or stamp_s
            self.recorder.add_frame(utc_s if self._on_local_time else stamp_s, frame)
        self._early_frames.clear()
        vehicle = self.controller.telemetry.vehicle
        self._power.start(self.recorder.folder / POWER_LOG_NAME, bool(vehicle and vehicle.fixed_wing))
        self.controller = Controller(self._settings)
        self.flying = True
        self._record(Entry(0.0, self._known_nodes(), is_input=False))
        if self._inherited:
            self._decide(self._inherited)
        self._prime()

    def _prime(self) -> None:
        for event in (*self._links.expected(self._utc_s() if self.flying else None), *self._lasting.values()):
            self._decide(event)

    def _decide(self, event: Event) -> list[Action]:
        time_s = event.time_s if isinstance(event, Fix) else self.controller.time_s
        self._record(Entry(time_s, event, is_input=True))
        actions = self.controller.handle(event)
        for action in actions:
            self._record(Entry(time_s, action, is_input=False))
        return actions

    def _record(self, entry: Entry) -> None:
        if self.flying and self.recorder:
            self.recorder.add_line(entry_line(entry))

    def _utc_s(self) -> float:
        """The autopilot's GPS time, if known at arming; else a local time that cannot jump. Never a mix."""
        if self._on_local_time:
            return self._utc_offset_s + time.monotonic()
        self._gps_utc_s = self._autopilot_utc_s() or self._gps_utc_s
        return self._gps_utc_s
