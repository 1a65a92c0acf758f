"""One serial port as the built-in autopilot sees it: who is there, and what they have asked for."""

from sitl.autopilot.telemetry import REPORTS
from sitl.autopilot.vehicle import STEP_S, Vehicle
from sitl.mavlink import AUTOPILOT, Codec, Message, mavlink


class Channel:
    """Collects a port's outgoing bytes, and sends its streams when they are due."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.codec = Codec(*AUTOPILOT)
        self.outbox = bytearray()
        self.peers: set[tuple[int, int]] = set()
        self._vehicle = vehicle
        self._interval_s: dict[int, float] = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: 1.0}
        self._due_s: dict[int, float] = {}

    def send(self, message: Message) -> None:
        self.outbox += self.codec.encode(message)

    def say(self, text: str) -> None:
        self.send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_INFO, text.encode()[:50]))

    def report(self, message_id: int) -> bool:
        if message_id in REPORTS:
            self.send(REPORTS[message_id][0](self._vehicle))
        return message_id in REPORTS

    def interval_s(self, message_id: int) -> float | None:
        return self._interval_s.get(message_id)

    def set_interval(self, message_id: int, interval_s: float) -> bool:
        """Below zero is off, and zero is the default: off, but for the heartbeat."""
        if message_id not in REPORTS:
            return False
        if interval_s == 0 and message_id == mavlink.MAVLINK_MSG_ID_HEARTBEAT:
            interval_s = 1.0
        if interval_s != self._interval_s.get(message_id):
            self._due_s.pop(message_id, None)
        intervals = self._interval_s | {message_id: interval_s}
        self._interval_s = {key: max(intervals[key], STEP_S) for key in REPORTS if intervals.get(key, 0) > 0}
        return True

    def set_stream(self, stream: int, rate_hz: float) -> None:
        for message_id, (_, member_of) in REPORTS.items():
            if member_of is not None and stream in (member_of, mavlink.MAV_DATA_STREAM_ALL):
                self.set_interval(message_id, 1 / rate_hz if rate_hz else -1)

    def send_due(self) -> None:
        """Messages keep to multiples of their interval, so those of one rate describe one instant."""
        now_s = self._vehicle.time_s + 1e-6
        for message_id, interval_s in self._interval_s.items():
            due_s = self._due_s.get(message_id)
            if due_s is None or now_s >= due_s:
                self._due_s[message_id] = (now_s // interval_s + 1) * interval_s
                if due_s is not None:
                    self.report(message_id)
