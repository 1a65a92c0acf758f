"""One flight's decisions: events in, commands out. The same events always give the same commands."""

import math
from dataclasses import replace

from companion.control import grants
from companion.control.authority import Authority
from companion.control.budget import LOW_BATTERY, Budget
from companion.control.engagement import Situation, State, decide, trouble
from companion.control.guidance import Guidance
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
from hw.mission import Command as Item

_LISTEN_S = 2.0  # after a start in mid-air, hear the nodes before speeding away from them
_RECEIVER_PATIENCE_S = 20.0
_STILL_S = 2.5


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
        self._waypoint = 0
        self._operator_limit_mps = math.inf
        self._listening_until_s = math.inf
        self._troubled_since_s = self._deaf_since_s = math.inf
        self._no_pause_for: set[str] = set()

    @property
    def time_s(self) -> float:
        """The boot clock, carried on by the local one while positions are missing."""
        return (self.fix.time_s if self.fix else 0.0) + self._silence_s

    @property
    def memory(self) -> Memory:
        authority = self.authority
        return Memory(
            authority.setpoint_mps, authority.owes_resume, self._own_mps, self.route_start_s, self._waypoint
        )

    @property
    def _own_mps(self) -> float | None:
        """The speed that the operator or the mission asked for, if either has."""
        if self._operator_limit_mps < math.inf:
            return self._operator_limit_mps
        return self.progress.leg.end.speed_limit_mps if self.progress else None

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
        able = self.status.armed and self.link.up and not self._stopping and self._deaf_since_s == math.inf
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
                self.link = event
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
                self._deaf_since_s = math.inf if event.ready else min(self._deaf_since_s, self.time_s)
            case Memory():
                self.authority.inherit(event.setpoint_mps, event.paused)
                self.route_start_s, self._waypoint = event.route_start_s, event.waypoint
            case Stop():
                self._stopping = True
        return []

    def _take_status(self, status: Status) -> None:
        self.status = status
        if not status.armed or status.mode != "AUTO":  # entering AUTO again clears speed and pause
            self.authority, self.guidance, self._operator_limit_mps = Authority(), None, math.inf

    def _take_mission(self, mission: Mission) -> list[Action]:
        """The last mission is kept while it is in doubt: it still says which item is an RTL."""
        self._mission_known = bool(mission.items)
        if not mission.items or (self.tracker and mission.items == self.tracker.items):
            return []
        try:
            self.tracker = Tracker(mission.items, 0 if self.tracker else self._waypoint)
        except InputError as error:
            self._mission_known = False
            return [Note("mission", {"error": str(error)})]
        self.progress = self.guidance = None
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
            self._yield_pause()
        if command.speed_mps is not None and command.speed_mps > 0:
            self._operator_limit_mps, self.authority.setpoint_mps = command.speed_mps, None
            if self.guidance:
                self.guidance.motion.command(command.speed_mps)

    def _yield_pause(self) -> None:
        """The operator has taken our pause over, or lifted it: we do not pause for those nodes again."""
        if self.authority.holding:
            self._no_pause_for = {name for name, contact in self.roster.near.items() if contact.in_range}
        self.authority.give_up_pause()

    def _move(self, fix: Fix) -> None:
        dt_s = min(max(fix.time_s - self.fix.time_s, 0.0), 1.0) if self.fix else 0.0
        if self.fix is None or fix.time_s - self.fix.time_s > _LISTEN_S:
            self._listening_until_s, self.guidance = fix.time_s + _LISTEN_S, None
        self.fix, self._silence_s = fix, 0.0
        self.roster.advance(fix, dt_s, self.granted)
        if not (self.tracker and self.vehicle and self.status.armed and self.status.mode == "AUTO"):
            return
        before = self.progress
        self.progress = self.tracker.locate(
            self.status.mission_seq, fix, 30.0 if self.vehicle.fixed_wing else 5.0
        )
        if self.progress is None or not self.progress.steerable:
            self.guidance = None
            return
        self._waypoint = self.progress.waypoint
        if self.route_start_s is None:
            self.route_start_s = fix.time_s
        own_mps = self._own_mps or self.vehicle.own_speed_mps
        if before and before.waypoint != self._waypoint and self.tracker.sets_speed_before(self._waypoint):
            self.authority.setpoint_mps, self._operator_limit_mps = None, math.inf
            if self.guidance:
                self.guidance.motion.setpoint_mps = self._own_mps or self.vehicle.own_speed_mps
        leg = self.progress.leg
        if self._operator_limit_mps < (leg.end.speed_limit_mps or math.inf):
            limited = replace(leg, end=replace(leg.end, speed_limit_mps=self._operator_limit_mps))
            self.progress = replace(self.progress, leg=limited)
        if self.guidance is None:
            paused = self.authority.holding or bool(self.status.paused)
            setpoint_mps = self.authority.setpoint_mps or own_mps
            self.guidance = Guidance(self.settings, self.vehicle, fix, self.progress, setpoint_mps, paused)
            self.guidance.motion.in_doubt = True
        else:
            self.guidance.advance(fix, self.progress)
        guidance = self.guidance
        self.budget.spend(fix, dt_s, guidance.speed_mps, guidance.limits.cruise_mps, bool(guidance.visits))

    def _act(self, notes: list[Note], steer: bool) -> list[Action]:
        actions: list[Action] = [*notes]
        if self.authority.pause_was_lifted(self.status.paused, self.time_s):
            self._yield_pause()
        if steer:
            actions += self._plan(bool(notes))
        situation = self._situation()
        troubled = bool(trouble(situation))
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
        return [*actions, *commands]

    def _plan(self, news: bool) -> list[Action]:
        guidance, progress = self.guidance, self.progress
        if not (guidance and progress and self.fix and self.vehicle and self.tracker):
            return []
        self.budget.enforce(self.roster, self.fix, self.vehicle, progress, guidance.limits, news)
        drops = self.roster.take_notes()
        deaf = self.time_s - self._deaf_since_s > _RECEIVER_PATIENCE_S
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
        items, seq = self.tracker.items if self.tracker else (), status.mission_seq or 0
        item = items[seq].command if 0 < seq < len(items) else None
        standing = status.paused is None and guidance is not None and guidance.still_s > _STILL_S
        return Situation(
            advisory=self.settings.advisory,
            link_up=self.link.up and self.vehicle is not None,
            armed=status.armed,
            auto=status.mode == "AUTO",
            returning=item == Item.RETURN_TO_LAUNCH,
            operator_paused=standing or self.authority.operator_paused(status.paused, self.time_s),
            failsafe=status.failsafe,
            position_fresh=self.fix is not None and not self._silence_s,
            mission_known=self._mission_known,
            on_waypoint_leg=item in (Item.WAYPOINT, Item.SPLINE_WAYPOINT)
            and not (guidance and guidance.nearly_there()),
            stopping=self._stopping,
        )

    def _commands(self, steer: bool) -> list[Command]:
        guidance = self.guidance
        if not self.authority.may_send(self.time_s) and not self._stopping:
            return []
        if self.state is State.HANDING_BACK:
            commands = self.authority.hand_back(self._own_mps)
            if guidance and self.vehicle and any(isinstance(command, RestoreSpeed) for command in commands):
                guidance.motion.command(self._own_mps or self.vehicle.own_speed_mps)
            return commands
        if (
            self.state is not State.ENGAGED
            or not guidance
            or not steer
            or self.time_s < self._listening_until_s
        ):
            return []
        self._no_pause_for &= {visit.node for visit in guidance.visits}
        commands = guidance.steer(may_pause=not self._no_pause_for)
        return commands or ([SetPause(False)] if self.authority.resume_is_due else [])
