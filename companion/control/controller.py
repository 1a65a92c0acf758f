"""One flight's decisions: events in, actions out. The same events always give the same actions.

Each event first updates the part that owns its subject. Then the planner may propose commands, the
supervisor decides what is sent, and the arbiter gives the channel to a node.
"""

import math
from dataclasses import replace

from companion.control.messages import (
    Action,
    Answer,
    Command,
    Event,
    Expected,
    Grant,
    Memory,
    Note,
    Receiver,
    RestoreSpeed,
    Say,
    SetPause,
    Silence,
    Stop,
    Waking,
)
from companion.control.mission_follower import MissionFollower
from companion.control.nodes.range_events import RangeEvent
from companion.control.planner import Planner
from companion.control.route_tracker import Progress
from companion.control.settings import ControlSettings
from companion.control.supervisor.engagement import Situation, State
from companion.control.supervisor.supervisor import Supervisor
from companion.control.telemetry import Telemetry
from companion.model.node import NodeReport
from hw.autopilot.state import Fix, ForeignCommand, LinkState, Mission, Outcome, Status, Vehicle

_UPLOAD_SETTLES_S = 3.0
_DELAY_STEP_S = 10.0  # each change of the memory is a write to disk


class Controller:
    """Wires the telemetry, the mission, the planner and the supervisor together."""

    def __init__(self, settings: ControlSettings) -> None:
        self.settings = settings
        self.telemetry = Telemetry()
        self.mission = MissionFollower(settings.exceed_autopilot_speed)
        self.planner = Planner(settings)
        self.supervisor = Supervisor(settings)
        self.granted: str | None = None
        self._replaced_s = -math.inf  # when the mission last was

    @property
    def time_s(self) -> float:
        return self.telemetry.time_s

    @property
    def link(self) -> LinkState:
        return self.telemetry.link

    @property
    def state(self) -> State:
        return self.supervisor.state

    @property
    def reason(self) -> str:
        return self.supervisor.reason

    @property
    def memory(self) -> Memory:
        override = self.supervisor.override
        return Memory(
            setpoint_mps=override.setpoint_mps,
            paused=override.owes_resume,
            own_speed_mps=self.mission.own_speed_mps,
            route_start_s=self.mission.route_start_s,
            waypoint=self.mission.waypoint,
            mission_seq=self.mission.seq,
            operator_limit_mps=self.mission.operator_limit_mps,
            pause_place=override.pause_place,
            delay_s=self.planner.budget.delay_s // _DELAY_STEP_S * _DELAY_STEP_S,
        )

    def handle(self, event: Event) -> list[Action]:
        if isinstance(event, Expected):
            self.planner.nodes.expect(event.report, event.trust)
            return []
        actions = self._learn(event)
        range_events = self.planner.nodes.take_events()
        if range_events or not isinstance(event, NodeReport):
            actions += self._act(range_events, steer=bool(range_events) or isinstance(event, Fix))
        return [*actions, *self._grant()]

    def _learn(self, event: Event) -> list[Action]:
        match event:
            case Fix():
                return self._take_fix(event)
            case NodeReport():
                if self.planner.nodes.hear(event, self.time_s):
                    self.supervisor.bounds.gain()
            case Waking():
                self.planner.nodes.await_start(event.node_id, self.time_s + event.ready_in_s)
            case Vehicle():
                return self._take_vehicle(event)
            case Status():
                self._take_status(event)
            case LinkState() | Silence():
                self.telemetry.take(event)
            case Mission():
                return self._take_mission(event)
            case Answer():
                return self._take_answer(event)
            case ForeignCommand():
                self._take_foreign(event)
            case Receiver():
                self.planner.receiver.set_ready(event.ready, self.time_s)
            case Memory():
                self.supervisor.override.inherit(event)
                self.mission.inherit(event)
                self.planner.budget.inherit(event.delay_s)
            case Stop():
                self.supervisor.stop()
        return []

    def _take_vehicle(self, vehicle: Vehicle) -> list[Action]:
        before = self.telemetry.vehicle
        if before and replace(vehicle, battery_capacity_mah=before.battery_capacity_mah) != before:
            self.planner.let_go()
        self.telemetry.take(vehicle)
        return [*self.mission.take_vehicle(vehicle)]

    def _take_status(self, status: Status) -> None:
        self.telemetry.take(status)
        if status.may_hold_override:
            self._follow_item()
        else:  # entering AUTO again clears speed and pause
            self.supervisor.forget_override()
            self.mission.take_operators_speed(None)
            self.planner.let_go()

    def _take_mission(self, mission: Mission) -> list[Action]:
        if self.mission.is_replaced_by(mission):
            # An upload ends a pause, before or after we read it. That is not the operator refusing one.
            self._replaced_s = self.time_s
            self.planner.allow_pauses()
        notes = self.mission.take_mission(mission, self.telemetry.vehicle)
        if notes:
            self.planner.let_go()
        if self.telemetry.status.may_hold_override:
            self._follow_item()  # a hand-back needs this leg's own speed
        return [*notes]

    def _follow_item(self) -> None:
        seq = self.telemetry.status.mission_seq
        vehicle = self.telemetry.vehicle
        if seq != self.mission.seq:
            self.supervisor.take_new_leg()
        if self.mission.turn_to(seq) and vehicle:
            speed_mps = self.mission.own_speed_mps or vehicle.own_speed_mps
            self.supervisor.override.take_speed_item(speed_mps)
            if target := self.planner.target:
                target.take_speed_item(speed_mps)
                if self.mission.speed_may_change:
                    target.doubt_setpoint()

    def _take_answer(self, answer: Answer) -> list[Action]:
        self.supervisor.take_answer(answer, self.time_s, self.telemetry.status.paused is not None)
        if answer.outcome is Outcome.ACCEPTED:
            return []
        if answer.pause is None and (target := self.planner.target):
            target.doubt_setpoint()
        return [Note("command failed", {"pause": answer.pause, "outcome": answer.outcome.value})]

    def _take_foreign(self, command: ForeignCommand) -> None:
        override = self.supervisor.override
        if command.pause is not None:
            if override.holding:
                self.planner.forbid_pauses()
            if command.pause:
                override.give_up_pause()
            else:
                override.take_operators_resume(self.time_s)
        if command.speed_mps is not None and command.speed_mps > 0:
            self.mission.take_operators_speed(command.speed_mps)
            crossed = override.take_operators_speed(self.time_s)
            if target := self.planner.target:
                target.command(command.speed_mps)
                if crossed:
                    target.doubt_setpoint()

    def _take_fix(self, fix: Fix) -> list[Action]:
        override = self.supervisor.override
        dt_s, after_gap = self.telemetry.take_fix(fix)
        if after_gap:
            self.planner.start_again(fix.time_s)
            if override.has_left_pause(fix):
                override.give_up_pause()
        self.planner.advance_nodes(fix, dt_s, self.granted)
        vehicle = self.telemetry.vehicle
        status = self.telemetry.status
        if not (vehicle and status.may_hold_override):
            return []
        progress = self.mission.locate(fix, vehicle)
        if status.paused is None and progress and override.moves_again(fix, progress.along_mps(fix)):
            # Motion is no proof, so a resume still follows. While it moves, that lifts nobody's pause.
            self.planner.forbid_pauses()
            override.stop_holding()
        # Handing back must not depend on the planner, whose failure may be the reason for stopping.
        if progress is None or self.supervisor.stopping or status.mode != "AUTO" or status.on_rotors:
            self.planner.let_go()
            return []
        return self._guide(fix, dt_s, vehicle, progress)

    def _guide(self, fix: Fix, dt_s: float, vehicle: Vehicle, progress: Progress) -> list[Action]:
        override = self.supervisor.override
        setpoint_mps = override.setpoint_mps or self.mission.own_speed_mps or vehicle.own_speed_mps
        paused = override.holding or bool(self.telemetry.status.paused)
        cruise_mps = self.planner.advance(fix, dt_s, vehicle, progress, setpoint_mps, paused)
        announced_s = self.planner.nodes.announced_wait_s()
        return self._trip(self.supervisor.count_delay(dt_s, cruise_mps, announced_s, fix.time_s))

    def _trip(self, bound: str) -> list[Action]:
        if not bound:
            return []
        self.planner.give_up_nodes_in_range(f"the aircraft was handed back: {bound}")
        return [Note("bound", {"bound": bound}), Say(f"Companion hands back: {bound}")]

    def _act(self, range_events: list[RangeEvent], steer: bool) -> list[Action]:
        time_s = self.time_s
        telemetry = self.telemetry
        supervisor = self.supervisor
        planner = self.planner
        actions: list[Action] = [event.note() for event in range_events]
        if supervisor.override.pause_was_lifted(telemetry.status.paused, time_s):
            if time_s > self._replaced_s + _UPLOAD_SETTLES_S:
                planner.forbid_pauses()
            supervisor.override.give_up_pause()
        if steer:
            actions += planner.plan(time_s, self.mission.route_start_s or 0.0, range_event=bool(range_events))

        situation = self._situation()
        actions += supervisor.assess(situation, time_s)
        if target := planner.target:
            target.set_paused(supervisor.override.holding or situation.operator_paused)
        wanted: list[Command] = []
        if steer and supervisor.may_steer(time_s):
            wanted = planner.steer(time_s, supervisor.may_pause(time_s))
        if tripped := self._trip(supervisor.count_pauses(wanted, time_s)):
            actions += [*tripped, *supervisor.assess(situation, time_s)]
        commands = self._send(wanted)
        if SetPause(True) in commands and planner.guidance:
            actions.append(Note("pause", {"node": planner.guidance.pausing_for}))
        return [*actions, *commands]

    def _send(self, wanted: list[Command]) -> list[Command]:
        vehicle = self.telemetry.vehicle
        fix = self.telemetry.fix
        if vehicle is None:
            return []
        own_mps = self.mission.own_speed_mps
        ceiling_mps = max(self.mission.limit_mps(vehicle), vehicle.min_speed_mps)
        commands = self.supervisor.permit(wanted, self.time_s, own_mps, ceiling_mps)
        if RestoreSpeed(own_mps) in commands and (target := self.planner.target):
            target.command(own_mps or vehicle.own_speed_mps)
        if self.telemetry.watching and fix:
            self.supervisor.override.mark_pause(fix, vehicle.accel_mps2)
        return commands

    def _situation(self) -> Situation:
        telemetry = self.telemetry
        status = telemetry.status
        guidance = self.planner.guidance
        override = self.supervisor.override
        paused = bool(guidance and guidance.seems_paused) if status.paused is None else status.paused
        arriving = guidance is not None and guidance.nearly_there()
        return Situation(
            advisory=self.settings.advisory,
            link_up=telemetry.link.up and telemetry.watching and telemetry.vehicle is not None,
            armed=status.armed,
            auto=status.may_hold_override,
            other_mode=status.mode != "AUTO",
            returning=self.mission.is_return(status.mission_seq),
            item_unknown=self.mission.is_unknown(status.mission_seq),
            operator_paused=override.operator_paused(paused, self.time_s),
            failsafe=status.failsafe,
            position_fresh=telemetry.position_fresh,
            mission_known=self.mission.known,
            on_waypoint_leg=self.mission.may_steer(status.mission_seq) and not (arriving or status.on_rotors),
        )

    def _grant(self) -> list[Grant]:
        able = self.telemetry.status.armed and self.link.up and not self.supervisor.stopping
        granted = self.planner.choose_node(self.granted, self.time_s) if able else None
        if granted == self.granted:
            return []
        self.granted = granted
        return [Grant(granted)]
