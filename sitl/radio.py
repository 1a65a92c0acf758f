"""Puts simulated nodes on a real broker, by the aircraft's true position."""

from collections.abc import Sequence

from companion.collect import wire
from hw.mqtt import BrokerSettings, MqttLink
from sitl.air import Air
from sitl.nodes import SimulatedNode
from sitl.propagation import Faults


class Radio:
    """The nodes' files must exist when it is made."""

    def __init__(
        self, broker: BrokerSettings, nodes: Sequence[SimulatedNode], faults: Faults, seed: int
    ) -> None:
        self._air = Air(nodes, self._publish, faults, seed)
        self._link = MqttLink(broker, [wire.HELLO_TOPIC, wire.DOWN_PREFIX + "+"], self._air.from_aircraft)

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def aircraft_time_s(self) -> float:
        """The boot time in the latest hello or ack through the broker, at any range; 0 before the first."""
        return self._air.aircraft_time_s

    async def run(self) -> None:
        """Runs until cancelled."""
        await self._link.run()

    def update(self, time_s: float, lat: float, lon: float, height_m: float) -> None:
        """Call ten times a second of flight time. The height is above the take-off point."""
        self._air.update(time_s, lat, lon, height_m)

    def _publish(self, topic: str, payload: bytes) -> None:
        self._link.publish(topic, payload)
