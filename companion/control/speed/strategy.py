"""How the schedule is turned into commands. One strategy is chosen when a flight begins."""

from dataclasses import dataclass

from companion.control.tuning import REPLAN_EVERY_S


@dataclass(frozen=True)
class Strategy:
    """The service's own way, which the benchmarks' baselines vary."""

    uses_mpc: bool = True  # or else the speed comes from `scheduled_speed_mps`
    measures_links: bool = True  # or else each node's claim is taken as it stands, with no margin
    allows_for_ramps: bool = True
    may_pause: bool = True
    stops_for_every_node: bool = False
    replan_every_s: float = REPLAN_EVERY_S

    def scheduled_speed_mps(self, here_mps: float, within_ramp_mps: float, busy: bool) -> float | None:
        """The ground speed to fly where the MPC is not used; None for cruise.

        The scheduler's speed is `here_mps` now, and no lower than `within_ramp_mps` over a slowdown's length.
        """
        return within_ramp_mps if busy else None
