"""What serves the nodes: their table, the budget and guidance. It proposes; the supervisor decides."""

from companion.control.messages import Action, Command, Say
from companion.control.nodes import channel_arbiter
from companion.control.nodes.node_table import NodeTable
from companion.control.nodes.receiver_health import ReceiverHealth
from companion.control.route_tracker import Progress
from companion.control.settings import ControlSettings
from companion.control.speed.baselines import choose_strategy
from companion.control.speed.guidance import Guidance
from companion.control.supervisor.budget import LOW_BATTERY, Budget
from companion.control.vehicle_model.target_estimator import TargetEstimator
from hw.autopilot.state import Fix, Vehicle


class Planner:
    """The nodes and the budget last the whole flight. Guidance lasts only while its estimates hold."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._strategy = choose_strategy(settings)
        self.nodes = NodeTable(settings, self._strategy.measures_links)
        self.receiver = ReceiverHealth()
        self.budget = Budget(settings)
        self.guidance: Guidance | None = None
        self.unserved: dict[str, str] = {}  # the scheduler's latest reason for each node that it gave up
        self._no_pause_for: set[str] = set()

    @property
    def target(self) -> TargetEstimator | None:
        return self.guidance.target if self.guidance else None

    def let_go(self) -> None:
        """What guidance has estimated no longer holds."""
        self.guidance = None

    def start_again(self, time_s: float) -> None:
        """After a time without positions."""
        self.let_go()
        self.receiver.start_listening(time_s)

    def forbid_pauses(self) -> None:
        """The operator has taken our pause over, or lifted it: we do not pause for those nodes again."""
        self._no_pause_for = {name for name, node in self.nodes.near.items() if node.in_range}

    def allow_pauses(self) -> None:
        self._no_pause_for = set()

    def give_up_nodes_in_range(self, reason: str) -> None:
        """Or, with none in range, the next one: the aircraft was being held for it."""
        visits = self.guidance.visits if self.guidance else []
        nearest_m = max(min((visit.start_m for visit in visits), default=0.0), 0.0)
        for visit in visits:
            if visit.start_m <= nearest_m:
                self.nodes.drop(visit.node, reason, until_it_sends=True)

    def advance_nodes(self, fix: Fix, dt_s: float, granted: str | None) -> None:
        self.budget.count_charge(fix)
        self.receiver.advance(fix.time_s)
        self.nodes.advance(fix, dt_s, granted, self.guidance.progress if self.guidance else None)

    def advance(
        self, fix: Fix, dt_s: float, vehicle: Vehicle, progress: Progress, setpoint_mps: float, paused: bool
    ) -> float:
        """Moves along a leg that we may steer, and returns its cruising speed.

        `setpoint_mps` and `paused` are what the autopilot is thought to hold, should guidance begin here.
        """
        if self.guidance and self.guidance.continues_to(progress):
            self.guidance.advance(fix, progress)
        else:
            self.guidance = Guidance(
                self._settings, self._strategy, vehicle, fix, progress, setpoint_mps, paused
            )
        cruise_mps = self.guidance.envelope.cruise_mps
        self.budget.spend(fix, dt_s, self.guidance.speed_mps, cruise_mps, waiting=bool(self.guidance.visits))
        return cruise_mps

    def plan(self, time_s: float, route_start_s: float, range_event: bool) -> list[Action]:
        guidance = self.guidance
        if guidance is None:
            return []
        self.budget.enforce(self.nodes, guidance, range_event)
        drops = self.nodes.take_events()
        demands = []
        if not self.receiver.has_given_up(time_s):
            cruise_mps = guidance.envelope.cruise_mps
            demands = self.nodes.demands(
                guidance.progress, guidance.target.stop_m(), cruise_mps, route_start_s
            )
        actions: list[Action] = [drop.note() for drop in drops]
        actions += guidance.plan(demands, range_event or bool(drops))
        self.unserved |= guidance.order.unserved
        if starved := [drop.node for drop in drops if drop.details["reason"] == LOW_BATTERY]:
            skipped = starved[0] if len(starved) == 1 else f"{len(starved)} nodes"
            actions.append(Say(f"Battery low: skipping {skipped}"))
        return actions

    def steer(self, time_s: float, may_pause: bool) -> list[Command]:
        if self.guidance is None or self.receiver.listening(time_s):
            return []
        self._no_pause_for &= {visit.node for visit in self.guidance.visits}
        return self.guidance.steer(may_pause and not self._no_pause_for)

    def choose_node(self, granted: str | None, time_s: float) -> str | None:
        if self.receiver.unavailable:
            return None
        order = self.guidance.order.nodes if self.guidance else []
        return channel_arbiter.choose(
            self.nodes.near.values(), order, granted, time_s, self._strategy.measures_links
        )
