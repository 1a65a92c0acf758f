"""What a node asks of the flight, in the one form that both the scheduler and the MPC read."""

from dataclasses import dataclass

from companion.model.node import Node


@dataclass(frozen=True, slots=True)
class Demand(Node):
    """Stretches lie along the present course, and the deadline is on the boot clock.

    `transfer_s` is the likely radio time, which the scheduler plans for.
    """

    cautious_s: float = 0.0  # the radio time that the MPC and the brake make sure of
    margin_s: float = 0.0  # wanted in range after it is done
    ready_s: float = 0.0  # it cannot send before this
