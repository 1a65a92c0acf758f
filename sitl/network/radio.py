"""Runs `companion node` for each simulated node, behind a hop that follows the aircraft's true position."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from companion.collect.keys import write_keys
from companion.errors import InputError
from sitl.broker import Mosquitto
from sitl.interface import SimulationError
from sitl.network.hop import Hop
from sitl.network.namespaces import AIRCRAFT_ADDRESS, require_aircraft
from sitl.nodes import SimulatedNode
from sitl.propagation import Faults, Propagation, distance_m

_BROKER_LINES = (
    "allow_anonymous true",
    f"listener 1883 {AIRCRAFT_ADDRESS}",
    # As in systemd/mosquitto/mosquitto.conf.
    "max_packet_size 16384",
    "max_queued_messages 200",
    "max_queued_bytes 1048576",
)


@dataclass
class Host:
    """One node's process, and its way to the aircraft."""

    node: SimulatedNode
    hop: Hop
    propagation: Propagation
    process: subprocess.Popen[bytes]
    log: Path


class NetworkRadio:
    """Stands in for the simulated radio, in real time. `loss` is of IP packets. Hops share no channel."""

    def __init__(self, mosquitto: Mosquitto, hosts: Sequence[Host]) -> None:
        self.mosquitto = mosquitto
        self.hosts = hosts
        self.aircraft_time_s = 0.0
        self.sent_bytes: dict[str, int] = {}  # by each node; counted as the network is taken down

    def update(self, time_s: float, lat: float, lon: float, height_m: float) -> None:
        self.aircraft_time_s = time_s
        for host in self.hosts:
            site = host.node.site
            host.propagation.update(
                time_s, distance_m((site.lat, site.lon, site.height_m), (lat, lon, height_m))
            )
            host.hop.carry(host.propagation.rate_bytes_per_s)
            _follow_process(host, time_s)


@contextlib.contextmanager
def network_radio(
    nodes: Sequence[SimulatedNode], faults: Faults, seed: int, folder: Path
) -> Iterator[NetworkRadio]:
    """Call it `on_the_aircraft`. `folder` gets the broker's and the nodes' logs."""
    if faults.delay_s or faults.duplicate or faults.reorder:
        raise InputError("real TCP cannot delay, double or reorder messages; leave that out")
    require_aircraft()
    keys = folder / "node-keys.json"
    write_keys(keys, {node.id: node.key for node in nodes if node.key})
    with contextlib.ExitStack() as stack:
        mosquitto = stack.enter_context(Mosquitto(folder, _BROKER_LINES))
        hosts = []
        for number, node in enumerate(nodes, 1):
            hop = Hop(number, faults.loss, faults.queue_s, stack)
            log = folder / f"node-{number}.log"
            with log.open("wb") as file:
                process = hop.node.start(_command(node, keys), file.fileno())
            stack.callback(process.wait)
            stack.callback(process.kill)
            hosts.append(Host(node, hop, Propagation(node, faults, seed), process, log))
        radio = NetworkRadio(mosquitto, hosts)
        yield radio
        radio.sent_bytes = {host.node.id: host.hop.sent_bytes for host in hosts}


def _command(node: SimulatedNode, keys: Path) -> list[str]:
    options = {
        "id": node.id,
        "lat": node.site.lat,
        "lon": node.site.lon,
        "height-m": node.site.height_m,
        "radius-m": node.site.radius_m,
        "rate-bytes-per-s": node.rate_bytes_per_s,
        "compute-s": node.compute_s,
        "deadline-s": node.deadline_s,
        "priority": node.priority,
        "host": AIRCRAFT_ADDRESS,
    }
    words = [f"--{name}={value}" for name, value in options.items() if value is not None]
    words.append(f"--keys={keys}" if node.key else "--no-keys")
    return [sys.executable, "-m", "companion.cli", "node", str(node.folder), "--once", *words]


def _follow_process(host: Host, time_s: float) -> None:
    """With `--once`, it ends when it has heard that all has arrived, and has any result."""
    node = host.node
    if node.acknowledged_s is not None or host.process.poll() is None:
        return
    if host.process.returncode:
        raise SimulationError(f"Node {node.id!r} failed: {host.log.read_text(errors='replace')[-400:]}")
    node.acknowledged_s = time_s
    node.waiting_bytes = 0
    if node.compute_s:
        node.result_s = time_s
