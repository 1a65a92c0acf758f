"""The strategies that the benchmarks fly for comparison, and the choice among all of them."""

import math

from companion.control.settings import ControlSettings
from companion.control.speed.strategy import Strategy


class _AsPrinted(Strategy):
    """The papers' assumptions: speed changes at once, and every claim is true."""

    def scheduled_speed_mps(self, here_mps: float, within_ramp_mps: float, busy: bool) -> float | None:
        return here_mps


class _StopAndHover(Strategy):
    """Cruise, and stand still at each node until it has finished."""

    def scheduled_speed_mps(self, here_mps: float, within_ramp_mps: float, busy: bool) -> float | None:
        return None


def choose_strategy(settings: ControlSettings) -> Strategy:
    match settings.tracking:
        case "as-printed":
            return _AsPrinted(
                uses_mpc=False,
                measures_links=False,
                allows_for_ramps=False,
                may_pause=False,
                replan_every_s=math.inf,
            )
        case "stop-and-hover":
            return _StopAndHover(uses_mpc=False, may_pause=settings.allow_pause, stops_for_every_node=True)
    return Strategy(uses_mpc=settings.policy == "default", may_pause=settings.allow_pause)
