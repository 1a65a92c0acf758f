"""What the built-in copter and plane share: clock, parameters, mode, mission and battery. No I/O."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from companion.errors import InputError
from hw.mission import Command, Frame, MissionItem
from sitl.autopilot.battery import Battery, PowerTable
from sitl.autopilot.geometry import Point, Vector
from sitl.autopilot.landing import nearest_landing_sequence, nearest_return_leg
from sitl.autopilot.mission import Mission, MissionState
from sitl.autopilot.parameters import allowed_range
from sitl.interface import AircraftSetup
from sitl.terrain import METRES_PER_DEGREE

STEP_S = 0.05

Task = Iterator[None]  # a manoeuvre: it yields once for each step until it is done


class Vehicle(ABC):
    """Commands return whether the autopilot accepts them. Nothing moves but in `step`."""

    fixed_wing: bool
    mode: str

    def __init__(self, setup: AircraftSetup, defaults: Mapping[str, float], power: PowerTable) -> None:
        self.setup = setup
        self.time_s = 0.0
        self.armed = False
        self.flying = False
        self.failsafe = False
        self.place_m = self.velocity_mps = self.home_m = self.wind_mps = 0j
        self.height_m = self.climb_mps = 0.0
        self.heading_rad = math.radians(setup.heading_deg)
        self.mission = Mission()
        self.battery = Battery(setup.power or power, setup.power_noise, setup.seed)
        self.texts: deque[str] = deque(maxlen=100)  # news for the front end to take
        self.reached: deque[int] = deque(maxlen=100)
        self._task: Task = iter(())
        self.parameters = dict(defaults)
        for name, value in setup.all_parameters().items():
            low, high = allowed_range(name)
            if not low <= value <= high:
                raise InputError(
                    f"The built-in autopilot cannot fly with {name} {value:g}. Give {low} to {high}."
                )
            self.parameters[name] = value
        self._feel_wind()

    @property
    def lat_lon(self) -> tuple[float, float]:
        return self.to_lat_lon(self.place_m)

    @property
    def north_mps(self) -> float:
        return self.velocity_mps.real

    @property
    def east_mps(self) -> float:
        return self.velocity_mps.imag

    @property
    def speed_mps(self) -> float:
        return abs(self.velocity_mps)

    @property
    def airspeed_mps(self) -> float:
        """True airspeed, which the power depends on."""
        return abs(self.velocity_mps - self.wind_mps)

    @property
    def indicated_mps(self) -> float:
        """The airspeed that the autopilot reports: without a sensor, its ground speed."""
        return self.speed_mps

    @property
    def voltage_v(self) -> float:
        return self.parameters["SIM_BATT_VOLTAGE"]

    @property
    def current_a(self) -> float:
        return self.battery.power_w / self.voltage_v

    @property
    def battery_left(self) -> float:
        return max(1 - self.battery.used_mah / self.parameters["BATT_CAPACITY"], 0.0)

    @property
    def paused(self) -> bool:
        return False

    @property
    def mission_state(self) -> MissionState:
        if self.paused:
            return MissionState.PAUSED
        return self.mission.state if len(self.mission.items) > 1 else MissionState.NO_MISSION

    def to_lat_lon(self, place_m: complex) -> tuple[float, float]:
        origin_lat, origin_lon, _ = self.setup.home
        lat = origin_lat + place_m.real / METRES_PER_DEGREE
        lon = origin_lon + place_m.imag / METRES_PER_DEGREE / math.cos(math.radians((lat + origin_lat) / 2))
        return lat, (lon + 180) % 360 - 180

    def to_place_m(self, lat: float, lon: float) -> complex:
        origin_lat, origin_lon, _ = self.setup.home
        east_deg = ((lon - origin_lon + 180) % 360 - 180) * math.cos(math.radians((lat + origin_lat) / 2))
        return complex(lat - origin_lat, east_deg) * METRES_PER_DEGREE

    def ground_m(self, place_m: complex) -> float:
        """The ground's height above home."""
        return self.setup.terrain(*self.to_lat_lon(place_m))

    def step(self, dt_s: float) -> None:
        """Let `dt_s` pass, in equal steps of at most STEP_S."""
        count = math.ceil(dt_s / STEP_S - 1e-9)
        for _ in range(count):
            self.time_s += dt_s / count
            if self.armed:
                next(self._task, None)
                self._move(dt_s / count)
            if self.flying:
                self.battery.draw(self.airspeed_mps, self.voltage_v, dt_s / count)
                self._check_battery()

    def set_parameter(self, name: str, value: float) -> bool:
        low, high = allowed_range(name)
        if name not in self.parameters or not low <= value <= high:
            return False
        self.parameters[name] = value
        self._feel_wind()
        return True

    def upload(self, items: Sequence[MissionItem]) -> None:
        """Replace the mission; item 0 is home. In AUTO, a change to the next two stops restarts the leg."""
        mission = self.mission
        ahead = mission.current, mission.peek()
        mission.items = [replace(item, seq=seq) for seq, item in enumerate(items)]
        self.parameters["MIS_TOTAL"] = len(items)
        if mission.state == MissionState.ACTIVE and ahead != (mission.current, mission.peek()):
            self.texts.append("Auto mission changed, restarted command")
            self._task = self._fly_mission(resume=True)

    def set_current(self, seq: int) -> bool:
        if not 0 <= seq < len(self.mission.items):
            return False
        active = self.mission.state == MissionState.ACTIVE
        self.mission.rewind(max(seq, 1))
        self._advance()
        if active:
            self._task = self._fly_mission(resume=True)
        else:
            self.mission.state = MissionState.NOT_STARTED
        return True

    def start_landing_sequence(self) -> bool:
        """DO_LAND_START as a command."""
        return self._come_home_from(nearest_landing_sequence(self.mission, self._here, self._locate))

    def join_return_path(self) -> bool:
        """DO_RETURN_PATH_START as a command."""
        if self.mission.homing and self.mission.state == MissionState.ACTIVE:
            self._enter_homing_mode()
            return True
        return self._come_home_from(nearest_return_leg(self.mission, self._here, self._locate))

    def arm(self) -> bool:
        if not self.armed:
            self.armed = True
            self.failsafe = False
            self.home_m = self.place_m
            self.texts.append("Arming motors")
        return True

    def disarm(self, force: bool = False) -> bool:
        if self.flying and not force:
            return False
        if self.armed:
            self.texts.append("Disarming motors")
        self.armed = self.flying = False
        self.velocity_mps = 0j
        self.climb_mps = 0.0
        self.battery.power_w = 0.0
        self.height_m = self.ground_m(self.place_m)
        self.mission.seq = 0
        if self.mission.state == MissionState.ACTIVE:
            self.mission.state = MissionState.NOT_STARTED
        self._task = self._begin(self.mode)
        return True

    def set_mode(self, mode: str) -> bool:
        if mode == self.mode:
            return True
        if not self._may_enter(mode):
            return False
        if self.mission.state == MissionState.ACTIVE:
            self.mission.state = MissionState.NOT_STARTED
        self.mode = mode
        self._task = self._begin(mode)
        return True

    def start_mission(self) -> bool:
        if self.mode == "AUTO" and self.mission.state == MissionState.COMPLETE:
            self._task = self._begin("AUTO")
        return self.set_mode("AUTO")

    def launch(self, items: Sequence[MissionItem]) -> None:
        """Upload, arm and start in one call."""
        self.upload(items)
        if not (self.set_mode("GUIDED") and self.arm() and self.start_mission()):
            raise InputError("The built-in autopilot cannot start this mission. Begin it with a take-off.")

    @abstractmethod
    def change_speed(self, speed_mps: float, kind: int | None = None) -> bool:
        """DO_CHANGE_SPEED. `kind` is its first parameter; by default, the one that suits the aircraft."""

    @abstractmethod
    def go_to(self, item: MissionItem) -> bool:
        """In GUIDED, fly to the item's position."""

    @abstractmethod
    def _may_enter(self, mode: str) -> bool: ...

    @abstractmethod
    def _begin(self, mode: str) -> Task:
        """Reset what a change of mode resets, and give the mode's manoeuvre."""

    @abstractmethod
    def _fly_item(self, item: MissionItem) -> Task: ...

    @abstractmethod
    def _end_mission(self) -> None: ...

    @abstractmethod
    def _move(self, dt_s: float) -> None: ...

    @abstractmethod
    def _low_battery_modes(self, action: float) -> Sequence[str]:
        """What BATT_FS_LOW_ACT tries, in order."""

    def _enter_homing_mode(self) -> None:
        """Fly on from the current item, whatever MIS_RESTART says. In AUTO nothing is reset."""
        if self.mission.state != MissionState.ACTIVE:
            self.mode = "AUTO"
            self._begin("AUTO")
            self.mission.state = MissionState.ACTIVE
            self._task = self._fly_mission(resume=True)

    def _come_home_from(self, seq: int | None) -> bool:
        if seq is None:
            return False
        self.set_current(seq)
        self.mission.homing = True
        self._enter_homing_mode()
        return True

    @property
    def _here(self) -> Vector:
        return Vector(self.place_m, self.height_m)

    def _locate(self, item: MissionItem) -> Vector:
        return self._above_home(self._point_of(item, Point(self.home_m, 0.0))).vector

    def _above_home(self, point: Point) -> Point:
        if not point.above_terrain:
            return point
        return Point(point.place_m, point.height_m + self.ground_m(point.place_m))

    def _fly_mission(self, resume: bool) -> Task:
        mission = self.mission
        if resume and mission.current:
            mission.state = MissionState.ACTIVE
        else:
            if not resume:
                mission.rewind()
            self._advance()
        while mission.state == MissionState.ACTIVE and (item := mission.current):
            self.texts.append(f"Mission: {item.seq}")
            began_s = self.time_s
            yield from self._fly_item(item)
            if self.time_s == began_s:
                yield  # an endless jump round items that take no time must not hang the step
            self.reached.append(item.seq)
            self._advance()
        self._end_mission()

    def _enter_auto(self) -> Task:
        unfinished = self.mission.state != MissionState.COMPLETE and self.mission.current is not None
        return self._fly_mission(resume=unfinished and not self.parameters["MIS_RESTART"])

    def _advance(self) -> None:
        for item in self.mission.advance():
            if item.command == Command.DO_CHANGE_SPEED:
                self.change_speed(item.params[1], int(item.params[0]))

    def _wait(self, duration_s: float) -> Task:
        end_s = self.time_s + duration_s
        while self.time_s < end_s:
            yield

    def _point_of(self, item: MissionItem, default: Point) -> Point:
        """Zeros stand for `default`."""
        place_m = self.to_place_m(item.lat, item.lon) if item.lat or item.lon else default.place_m
        if not item.altitude_m:
            return default._replace(place_m=place_m)
        if item.frame == Frame.ABOVE_TERRAIN:
            return Point(place_m, max(item.altitude_m, 0.0), above_terrain=True)
        height_m = item.altitude_m - (self.setup.home[2] if item.frame == Frame.ABOVE_SEA else 0.0)
        return Point(place_m, max(height_m, min(self.ground_m(place_m), 0.0)))

    def _feel_wind(self) -> None:
        from_rad = math.radians(self.parameters["SIM_WIND_DIR"])
        self.wind_mps = -self.parameters["SIM_WIND_SPD"] * complex(math.cos(from_rad), math.sin(from_rad))

    def _check_battery(self) -> None:
        low_mah = self.parameters["BATT_LOW_MAH"]
        if (
            low_mah
            and not self.failsafe
            and self.parameters["BATT_CAPACITY"] - self.battery.used_mah < low_mah
        ):
            self.failsafe = True
            self.texts.append("Battery Failsafe")
            if action := self.parameters["BATT_FS_LOW_ACT"]:
                self._enter_first(self._low_battery_modes(action))

    def _enter_first(self, modes: Sequence[str]) -> None:
        for mode in modes:
            if self.set_mode(mode):
                return
