"""One flight's decisions: events in, commands out. The same events always give the same commands."""

import math
from dataclasses import replace

from companion.control import grants
from companion.control.authority import Authority
from companion.control.budget import LOW_BATTERY, Budget
from companion.control.engagement import Situation, State, decide, trouble
from companion.control.guidance import Guidance
from companion.control.hearing import Hearing
from companion.control.messages import (
    Action,
    Answer,
    Command,
    Event,
    Expected,
    Memory,
    Note,
    Receiver,
    RestoreSpeed,
    Say,
    SetPause,
    Silence,
    Stop,
)
from companion.control.roster import Roster
from companion.control.settings import ControlSettings
from companion.control.tracker import Progress, Tracker
from companion.errors import InputError
from companion.model.node import NodeReport
from hw.autopilot.state import Fix, ForeignCommand, LinkState, Mission, Outcome, Status, Vehicle
from hw.mission import WAYPOINTS, MissionItem
from hw.mission import Command as Item

_GAP_S = 2.0  # without a position for longer, our beliefs are dropped
_STILL_S = 2.5
_UPLOAD_SETTLES_S = 3.0
_DELAY_STEP_S = 10.0  # each change of the memory is a write to disk


class Controller:
    def __init__(self, settings: ControlSettings) -> None:
        self.settings = settings
        self.roster, self.budget, self.authority = Roster(settings), Budget(settings), Authority()
        self.vehicle: Vehicle | None = None
        self.link = LinkState(False)
        self.status = Status(False, "", False, None, None)
        self.fix: Fix | None = None
        self.tracker: Tracker | None = None
        self.progress: Progress | None = None
        self.guidance: Guidance | None = None
        self.state, self.reason = decide(Situation(), 0.0)
        self.granted: str | None = None
        self.route_start_s: float | None = None
        self.unserved: dict[str, str] = {}
        self._silence_s = 0.0
        self._stopping = self._mission_known = False
        self._watching = False  # a position has come since the link last came up
        self._items: tuple[MissionItem, ...] = ()
        self._inherited = Memory()
        self._waypoint = 0
        self._operator_limit_mps = math.inf
        self._hearing = Hearing()
        self._troubled_since_s = math.inf
        self._no_pause_for: set[str] = set()
        self._replaced_s = -math.inf

    @property
    def time_s(self) -> float:
        """The boot clock, carried on by the local one while positions are missing."""
        return (self.fix.time_s if self.fix else 0.0) + self._silence_s

    @property
    def memory(self) -> Memory:
        authority = self.authority
        return Memory(
            authority.setpoint_mps,
            authority.owes_resume,
            self._own_mps,
            self.route_start_s,
            self._waypoint,
            self.progress.leg.end.seq if self.progress else self._inherited.mission_seq,
            self._operator_limit_mps if self._operator_limit_mps < math.inf else None,
            authority.pause_place,
            self.budget.delay_s // _DELAY_STEP_S * _DELAY_STEP_S,
        )

    @property
    def _own_mps(self) -> float | None:
        """The speed that the operator or the mission asked for, if either has."""
        if self._operator_limit_mps < math.inf:
            return self._operator_limit_mps
        return self.progress.leg.end.speed_limit_mps if self.progress else self._inherited.own_speed_mps

    @property
    def _in_auto(self) -> bool:
        return self.status.armed and self.status.mode == "AUTO"

    def handle(self, event: Event) -> list[Action]:
        actions: list[Action] = []
        if isinstance(event, NodeReport):
            self.roster.hear(event, self.time_s)
        elif isinstance(event, Expected):
            self.roster.expect(event.report)
            return []
        elif isinstance(event, Fix):
            self._move(event)
        else:
            actions += self._learn(event)
        notes = self.roster.take_notes()
        if notes or not isinstance(event, NodeReport):
            actions += self._act(notes, steer=bool(notes) or isinstance(event, Fix))
        order = [name for name, _, _ in self.guidance.agenda.order] if self.guidance else []
        able = self.status.armed and self.link.up and not self._stopping and not self._hearing.deaf
        self.granted = grants.choose(self.roster.near.values(), order, self.granted) if able else None
        return actions

    def _learn(self, event: Event) -> list[Action]:
        match event:
            case Vehicle():
                if (
                    self.vehicle
                    and replace(event, battery_capacity_mah=self.vehicle.battery_capacity_mah) != self.vehicle
                ):
                    self.guidance = None
                self.vehicle = event
            case LinkState():
                self.link, self._watching = event, self._watching and event.up
            case Status():
                self._take_status(event)
            case Mission():
                return self._take_mission(event)
            case Answer():
                return self._take_answer(event)
            case ForeignCommand():
                self._take_foreign(event)
            case Silence():
                self._silence_s = event.duration_s
            case Receiver():
                self._hearing.set_ready(event.ready, self.time_s)
            case Memory():
                self._inherit(event)
            case Stop():
                self._stopping = True
                self.authority.retry_now()
        return []

    def _inherit(self, memory: Memory) -> None:
        self.authority.inherit(memory)
        self._inherited, self._operator_limit_mps = memory, memory.operator_limit_mps or math.inf
        self.route_start_s, self._waypoint = memory.route_start_s, memory.waypoint
        self.budget.delay_s = memory.delay_s

    def _take_status(self, status: Status) -> None:
        self.status = status
        if not self._in_auto:  # entering AUTO again clears speed and pause
            self.authority, self.guidance, self._operator_limit_mps = Authority(), None, math.inf

    def _take_mission(self, mission: Mission) -> list[Action]:
        """The last mission is kept while it is in doubt: it still says which item is an RTL."""
        self._mission_known, self._items = bool(mission.items), mission.items or self._items
        if not mission.items or (self.tracker and mission.items == self.tracker.items):
            return []
        if self.tracker and mission.items[1:] != self.tracker.items[1:]:
            # An upload ends a pause, before or after we read it. That is not the operator refusing one.
            self._waypoint, self._no_pause_for, self._replaced_s = 0, set(), self.time_s
        try:
            self.tracker = Tracker(mission.items, self._waypoint)
        except InputError as error:
            self._mission_known = False
            return [Note("mission", {"error": str(error)})]
        self.progress, self.guidance = self._locate(), None  # a hand-back needs this leg's own speed
        return [
            Note("mission", {"items": len(mission.items), "length_m": round(self.tracker.route.length_m, 1)})
        ]

    def _take_answer(self, answer: Answer) -> list[Action]:
        self.authority.answered(answer, self.time_s)
        if answer.outcome is Outcome.ACCEPTED:
            return []
        if self.guidance and answer.pause is None:
            self.guidance.motion.in_doubt = True
        return [Note("command failed", {"pause": answer.pause, "outcome": answer.outcome.value})]

    def _take_foreign(self, command: ForeignCommand) -> None:
        if command.pause is not None:
            self._yield_pause(seen=True)
        if command.speed_mps is not None and command.speed_mps > 0:
            self._operator_limit_mps, self.authority.setpoint_mps = command.speed_mps, None
            if self.guidance:
                self.guidance.motion.command(command.speed_mps)

    def _yield_pause(self, seen: bool = False) -> None:
        """The operator has taken our pause over, or lifted it: we do not pause for those nodes again."""
        if self.authority.holding and (seen or self.time_s > self._replaced_s + _UPLOAD_SETTLES_S):
            self._no_pause_for = {name for name, contact in self.roster.near.items() if contact.in_range}
        self.authority.give_up_pause()

    def _move(self, fix: Fix) -> None:
        dt_s = min(max(fix.time_s - self.fix.time_s, 0.0), 1.0) if self.fix else 0.0
        if self.fix is None or not self._watching or fix.time_s - self.fix.time_s > _GAP_S:
            self._catch_up(fix)
        self._hearing.advance(fix.time_s)
        self.fix, self._silence_s, self._watching = fix, 0.0, True
        self.roster.advance(fix, dt_s, self.granted)
        if not (self.tracker and self.vehicle and self._in_auto):
            return
        self.progress = self._locate()
        if self.progress is None or not self.progress.steerable:
            self.guidance = None
            return
        before, self._waypoint, self._inherited = self._waypoint, self.progress.waypoint, Memory()
        if self.route_start_s is None or self.route_start_s > fix.time_s:  # or left by an earlier boot
            self.route_start_s = fix.time_s
        begun = range(min(before + 1, self._waypoint), self._waypoint + 1)
        if before not in (0, self._waypoint) and any(map(self.tracker.sets_speed_before, begun)):
            self._take_speed_item(self.progress.leg.end.speed_limit_mps or self.vehicle.own_speed_mps)
        if self._stopping:  # handing back must not depend on the planner, whose failure may be the cause
            self.guidance = None
        else:
            self._guide(fix, dt_s, self.vehicle, self.progress)

    def _guide(self, fix: Fix, dt_s: float, vehicle: Vehicle, progress: Progress) -> None:
        leg = progress.leg
        if self._operator_limit_mps < (leg.end.speed_limit_mps or math.inf):
            limited = replace(leg, end=replace(leg.end, speed_limit_mps=self._operator_limit_mps))
            self.progress = progress = replace(progress, leg=limited)
        if self.guidance is None:
            paused = self.authority.holding or bool(self.status.paused)
            setpoint_mps = self.authority.setpoint_mps or self._own_mps or vehicle.own_speed_mps
            self.guidance = Guidance(self.settings, vehicle, fix, progress, setpoint_mps, paused)
            self.guidance.motion.in_doubt = True
        else:
            self.guidance.advance(fix, progress)
        guidance = self.guidance
        self.budget.spend(fix, dt_s, guidance.speed_mps, guidance.limits.cruise_mps, bool(guidance.visits))

    def _locate(self) -> Progress | None:
        if not (self.tracker and self.vehicle and self.fix and self._in_auto):
            return None
        stray_m = 30.0 if self.vehicle.fixed_wing else 5.0
        return self.tracker.locate(self.status.mission_seq, self.fix, stray_m)

    def _catch_up(self, fix: Fix) -> None:
        """The first position after a time without any."""
        self._hearing.start_listening(fix.time_s)
        self.guidance = None
        if self.authority.has_left_pause(fix):
            self.authority.give_up_pause()

    def _take_speed_item(self, speed_mps: float) -> None:
        """A restore stays owed: a command of ours may have arrived just after the mission's."""
        self._operator_limit_mps = math.inf
        if self.authority.setpoint_mps is not None:
            self.authority.setpoint_mps = speed_mps
        if self.guidance:
            self.guidance.motion.setpoint_mps = speed_mps

    def _act(self, notes: list[Note], steer: bool) -> list[Action]:
        actions: list[Action] = [*notes]
        if self.authority.pause_was_lifted(self.status.paused, self.time_s):
            self._yield_pause()
        if steer:
            actions += self._plan(bool(notes))
        situation = self._situation()
        troubled = situation.link_up and bool(trouble(situation))
        self._troubled_since_s = min(self._troubled_since_s, self.time_s) if troubled else math.inf
        verdict = decide(situation, self.time_s - self._troubled_since_s if troubled else 0.0)
        if verdict != (self.state, self.reason):
            self.state, self.reason = verdict
            actions.append(Note("state", {"state": self.state.value, "reason": self.reason}))
        if self.guidance:
            self.guidance.motion.paused = self.authority.holding or situation.operator_paused
        commands = self._commands(steer)
        for command in commands:
            self.authority.sent(command)
        if self._watching and self.fix and self.vehicle:
            self.authority.mark_pause(self.fix, self.vehicle.accel_mps2)
        return [*actions, *commands]

    def _plan(self, news: bool) -> list[Action]:
        guidance, progress = self.guidance, self.progress
        if not (guidance and progress and self.fix and self.vehicle and self.tracker):
            return []
        self.budget.enforce(self.roster, self.fix, self.vehicle, progress, guidance.limits, news)
        drops = self.roster.take_notes()
        deaf = self._hearing.has_given_up(self.time_s)
        demands = (
            [] if deaf else self.roster.demands(progress, guidance.motion.stop_m(), self.route_start_s or 0)
        )
        actions: list[Action] = [*drops, *guidance.plan(demands, news or bool(drops))]
        self.unserved |= guidance.agenda.unserved
        if starved := [note.details["node"] for note in drops if note.details["reason"] == LOW_BATTERY]:
            actions.append(
                Say(f"Battery low: skipping {starved[0] if len(starved) == 1 else f'{len(starved)} nodes'}")
            )
        return actions

    def _situation(self) -> Situation:
        status, guidance = self.status, self.guidance
        items, seq = self._items, status.mission_seq or 0
        item = items[seq].command if 0 < seq < len(items) else None
        standing = status.paused is None and guidance is not None and guidance.still_s > _STILL_S
        return Situation(
            advisory=self.settings.advisory,
            link_up=self.link.up and self._watching and self.vehicle is not None,
            armed=status.armed,
            auto=status.mode == "AUTO",
            returning=item == Item.RETURN_TO_LAUNCH,
            item_unknown=not items and seq != self._inherited.mission_seq,
            operator_paused=standing or self.authority.operator_paused(status.paused, self.time_s),
            failsafe=status.failsafe,
            position_fresh=self.fix is not None and not self._silence_s,
            mission_known=self._mission_known,
            on_waypoint_leg=item in WAYPOINTS and not (guidance and guidance.nearly_there()),
            stopping=self._stopping,
        )

    def _commands(self, steer: bool) -> list[Command]:
        guidance = self.guidance
        if not self.authority.may_send(self.time_s):
            return []
        if self.state is State.HANDING_BACK:
            commands = self.authority.hand_back(self._own_mps)
            if guidance and self.vehicle and any(isinstance(command, RestoreSpeed) for command in commands):
                guidance.motion.command(self._own_mps or self.vehicle.own_speed_mps)
            return commands
        if (
            self.state is not State.ENGAGED
            or not (guidance and steer)
            or self._hearing.listening(self.time_s)
        ):
            return []
        self._no_pause_for &= {visit.node for visit in guidance.visits}
        commands = guidance.steer(may_pause=not self._no_pause_for)
        return commands or ([SetPause(False)] if self.authority.resume_is_due else [])
