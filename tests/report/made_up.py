"""Made-up flights at steady speeds, so that every figure on a page is known beforehand."""

import math
from dataclasses import asdict, replace

import msgspec

from companion.control.controller import Controller
from companion.control.messages import Action, Expected, Note, Receiver, SetSpeed
from companion.control.outcome import NodeOutcome
from companion.control.settings import ControlSettings
from companion.formats.record import Entry, entry_line, header_line
from companion.model.aircraft import Aircraft
from companion.model.geo import from_local
from companion.model.mission import flyable_mission
from companion.model.node import NodeReport, Site
from companion.model.power import PolynomialPower
from companion.model.route import Route, Waypoint
from companion.service.snapshot import snapshot
from hw.autopilot.state import Fix, LinkState, Mission, Status, Vehicle

MARKUP = '<img src=x onerror="window.ran=1"></script></svg>&amp;\'\u202e\x1b[2J'
HOME = (47.0, 8.0)
AIRCRAFT = Aircraft(PolynomialPower((390.95, -13.196, 0.0391, 0.07)), 18.0, battery_wh=90.0)
COPTER = Vehicle("ArduCopter 4.6.2", False, 10.0, 0.1, None, 2.5, 1.0, True)
HEIGHT_M, START_S, RATE = 30.0, 100.0, 1000.0
LEFT_EARLY = "the aircraft left its range before it had finished"


def node(name, north_m, transfer_s, east_m=0.0, reach_m=40.0, **more):
    site = Site(*from_local(*HOME, east_m, north_m), math.hypot(reach_m, HEIGHT_M))
    return NodeReport(name, site, round(transfer_s * RATE), RATE, **more)


def mission(*corners_m):
    return tuple(flyable_mission(Route([Waypoint(*from_local(*HOME, *at), HEIGHT_M) for at in corners_m])))


def fix(time_s, east_m, north_m, east_mps=0.0, north_mps=10.0, power_w=400.0):
    motion = (*from_local(*HOME, east_m, north_m), HEIGHT_M, north_mps, east_mps, 0.0)
    return Fix(time_s, *motion, None, 20.0, power_w and power_w / 20, 0.9)


class Flight:
    """Starts at home, in AUTO and at height, and flies straight wherever it is told."""

    def __init__(self, *corners_m, vehicle=COPTER, aircraft=AIRCRAFT, step_s=0.1, **settings):
        self.settings, self.step_s = ControlSettings(aircraft, **settings), step_s
        self.lines = [header_line(self.settings, 1_750_000_000.0)]
        self.time_s, self.at_m, self.power_w = START_S, (0.0, 0.0), 400.0
        self.reports, self._heard = {}, set()
        state = (
            {"state": "standby", "reason": "advisory mode"}
            if self.settings.advisory
            else {"state": "engaged"}
        )
        self.tell(LinkState(True), vehicle, Mission(mission((0, 0), *corners_m)))
        self.tell(Status(True, "AUTO", False, 2, False), Note("state", state))

    def tell(self, *messages):
        for message in messages:
            is_input = not isinstance(message, Action)
            self.lines.append(entry_line(Entry(self.time_s, message, is_input)))

    def expect(self, *reports):
        self.reports |= {report.id: report for report in reports}
        self.tell(*map(Expected, reports))

    def fly_to(self, east_m, north_m, speed_mps=10.0, serving=None):
        """`serving` sends at its own rate all the way, or until it has no more."""
        from_m, length_m = self.at_m, math.dist(self.at_m, (east_m, north_m))
        east, north = (east_m - from_m[0]) / length_m, (north_m - from_m[1]) / length_m
        if serving and serving.id not in self._heard:
            self._hear(serving)
        for step in range(round(length_m / speed_mps / self.step_s)):
            flown_m = step * self.step_s * speed_mps
            place_m = (from_m[0] + east * flown_m, from_m[1] + north * flown_m)
            self.tell(fix(self.time_s, *place_m, east * speed_mps, north * speed_mps, self.power_w))
            self.time_s += self.step_s
            if serving:
                self._receive(self.reports[serving.id])
        self.at_m = (east_m, north_m)
        return self

    def _hear(self, report):
        self.reports[report.id] = report
        self._heard.add(report.id)
        self.tell(report, Note("heard", {"node": report.id}))

    def _receive(self, report):
        if sent := min(round(RATE * self.step_s), report.bytes_waiting):
            left = report.bytes_waiting - sent
            self.reports[report.id] = replace(
                report, bytes_waiting=left, bytes_stored=report.bytes_stored + sent
            )
            self.tell(self.reports[report.id], *[Note("finished", {"node": report.id})] * (not left))

    def save(self, folder, ended=True):
        if ended:
            self.tell(Note("summary", {"nodes": [asdict(self._outcome(r)) for r in self.reports.values()]}))
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "events.jsonl").write_bytes(b"".join(self.lines))
        return folder

    def _outcome(self, report):
        reason = LEFT_EARLY if report.id in self._heard else "it was never heard"
        verdict = ("missed", reason) if report.bytes_waiting else ("served", "")
        site, amounts = report.site, (report.bytes_stored, report.bytes_waiting)
        return NodeOutcome(report.id, site.lat, site.lon, site.radius_m, *verdict, *amounts)


def three_nodes(**settings):
    """1000 m north. `well` is served at 5 m/s, MARKUP is passed too fast, and `far` is never heard."""
    flight = Flight((0, 1000), **settings)
    flight.expect(node("far", 500, 5, east_m=300))
    flight.fly_to(0, 160).tell(*[SetSpeed(5.0)] * (not flight.settings.advisory))
    flight.fly_to(0, 240, 5.0, node("well", 200, 16)).tell(*[SetSpeed(10.0)] * (not flight.settings.advisory))
    return flight.fly_to(0, 660).fly_to(0, 740, serving=node(MARKUP, 700, 20)).fly_to(0, 1000)


def field(rows, per_row, step_s=1.0, **settings):
    """Up and down a field with a node every 100 m. Each hundredth has more than one pass can take."""
    ends_m = (0, 100 * per_row)
    corners_m = [(100 * row, end_m) for row in range(rows) for end_m in ends_m[:: 1 - 2 * (row % 2)]]
    flight = Flight(*corners_m[1:], step_s=step_s, **settings)
    for row in range(rows):
        east_m, sign = 100 * row, 1 - 2 * (row % 2)
        if row:
            flight.fly_to(east_m, flight.at_m[1])
        for place in range(per_row):
            north_m, number = flight.at_m[1] + 50 * sign, row * per_row + place
            report = node(f"n{number}", north_m, 30 if number % 100 == 50 else 3 + number % 6, east_m)
            flight.fly_to(east_m, north_m - 40 * sign).fly_to(east_m, north_m + 40 * sign, serving=report)
            flight.fly_to(east_m, north_m + 50 * sign)
    return flight


def status_of(controller, name="orchard-1", broker_up=True, faults=()):
    links = {"broker": {"up": broker_up, "reason": ""}, "faults": list(faults), "counters": {"chunks": 7}}
    return msgspec.json.encode(snapshot(name, controller, links, 412.0))


def mid_flight(expected=(), to_m=480):
    """North at 10 m/s: `well` is served, `passed` is left unfinished, and the one with markup is sending."""
    controller = Controller(ControlSettings(AIRCRAFT))
    start = [LinkState(True), COPTER, Receiver(True), Mission(mission((0, 0), (0, 1000), (600, 900)))]
    for event in (*start, *map(Expected, expected), Status(True, "AUTO", False, 2, False)):
        controller.handle(event)
    nodes = {100: node("well", 100, 4), 300: node("passed", 300, 20), 480: node(MARKUP, 480, 10)}
    for north_m in range(0, to_m + 1, 2):
        controller.handle(fix(100 + north_m / 10, 0, north_m))
        for at_m, report in nodes.items():
            if -90 <= north_m - at_m <= 40:
                sent = min(max(100 * (north_m - at_m + 40), 0), report.bytes_waiting)
                controller.handle(
                    replace(report, bytes_waiting=report.bytes_waiting - sent, bytes_stored=sent)
                )
    return controller
