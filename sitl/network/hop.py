"""The radio hop between one node and the aircraft.

    node [radio] ---- [ground] relay [sky] ---- [hopN] aircraft

The relay shapes and drops. Done in the node's own namespace, that would tell its TCP at once, which no
radio does. Nothing delays a packet but the queue, as not every kernel has netem.
"""

import contextlib
import math
from pathlib import Path

from companion.errors import InputError
from sitl.network.namespaces import AIRCRAFT_ADDRESS, Namespace, configure, require_aircraft

MAX_HOPS = 250
SLOWEST_BYTES_PER_S = 1000.0  # below this, TCP's own acknowledgements would fill the link
_WIRE_BYTES_PER_FILE_BYTE = 1514 / 1448 * (8192 + 80) / 8192  # Ethernet to TCP; MQTT and a full chunk
_FRAME_BYTES = 1514
_MIN_QUEUE_FRAMES = 12
_BURST_S = 0.01
_RESHAPE_BY = 0.03
_LOSS_STEPS = 100_000


class Hop:
    """Make it `on_the_aircraft`. It starts closed, and lasts as long as `stack`."""

    def __init__(self, number: int, loss: float, queue_s: float, stack: contextlib.ExitStack) -> None:
        require_aircraft()
        if not 1 <= number <= MAX_HOPS:
            raise InputError(f"real TCP takes up to {MAX_HOPS} nodes; fly fewer")
        self.node = stack.enter_context(Namespace())
        self.node_address = f"10.83.{number}.2"
        self._relay = stack.enter_context(Namespace())
        self._queue_s = queue_s
        self._rate_bytes_per_s = 0.0
        self._lay_cables(number)
        if loss:
            drop = f"numgen random mod {_LOSS_STEPS} < {round(loss * _LOSS_STEPS)} drop"
            rules = ["add table ip air", "add chain ip air loss { type filter hook forward priority 0; }"]
            configure("nft", [*rules, f"add rule ip air loss {drop}"], self._relay.prefix)

    @property
    def sent_bytes(self) -> int:
        """All that the node has put on the air: headers, repeats and attempts to connect too."""
        for line in Path(f"/proc/{self.node.pid}/net/dev").read_text().splitlines():
            name, _, counts = line.partition(":")
            if name.strip() == "radio":
                return int(counts.split()[8])
        return 0

    def carry(self, rate_bytes_per_s: float) -> None:
        """File bytes a second from the node. 0 drops all in silence, both ways; infinity is no limit."""
        if 0 < rate_bytes_per_s < SLOWEST_BYTES_PER_S:
            rate_bytes_per_s = SLOWEST_BYTES_PER_S
        if math.isclose(rate_bytes_per_s, self._rate_bytes_per_s, rel_tol=_RESHAPE_BY):
            return
        self._rate_bytes_per_s = rate_bytes_per_s
        for line in self._queues():
            self._relay.order_tc(line)

    def _queues(self) -> list[str]:
        wire_bytes_per_s = self._rate_bytes_per_s * _WIRE_BYTES_PER_FILE_BYTE
        up = down = "pfifo limit 10000" if wire_bytes_per_s else "pfifo limit 0"
        if 0 < wire_bytes_per_s < math.inf:
            burst = round(max(2 * _FRAME_BYTES, _BURST_S * wire_bytes_per_s))
            limit = round(max(_MIN_QUEUE_FRAMES * _FRAME_BYTES, self._queue_s * wire_bytes_per_s))
            up = f"tbf rate {round(8 * wire_bytes_per_s)}bit burst {burst} limit {limit}"
        return [f"qdisc replace dev sky root {up}", f"qdisc replace dev ground root {down}"]

    def _lay_cables(self, number: int) -> None:
        net = f"10.83.{number}"
        cable = f"hop{number}"
        on_aircraft = [
            f"link add {cable} type veth peer name sky netns {self._relay.pid}",
            f"address add {net}.6/30 dev {cable}",
            f"link set {cable} gso_max_segs 1 up",  # so that packets are lost and shaped one by one
            f"route add {net}.0/30 via {net}.5 src {AIRCRAFT_ADDRESS} congctl cubic",  # as on Raspberry Pi OS
        ]
        on_relay = [
            f"link add ground type veth peer name radio netns {self.node.pid}",
            f"address add {net}.1/30 dev ground",
            f"address add {net}.5/30 dev sky",
            "link set ground addrgenmode none",
            "link set ground up",
            "link set sky up",
            f"route add default via {net}.6",
        ]
        on_node = [
            f"address add {self.node_address}/30 dev radio",
            "link set radio addrgenmode none",
            "link set radio gso_max_segs 1 up",
            f"route add {AIRCRAFT_ADDRESS} via {net}.1 congctl cubic",
        ]
        configure("ip", on_aircraft)
        configure("ip", on_relay, self._relay.prefix)
        configure("tc", self._queues(), self._relay.prefix)
        configure("ip", on_node, self.node.prefix)
        self._relay.forward()
