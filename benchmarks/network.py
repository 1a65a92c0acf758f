"""Collection over real TCP: node processes, Mosquitto and shaped links in network namespaces. Needs root.

    python -m benchmarks.network              every case, in real time: about 40 minutes
    python -m benchmarks.network loss goodput only these

A flight passes four nodes of 2 MB at 10 m/s, 30 m up. Each claims 60 m and 100 kB/s.
"""

import argparse
import asyncio
import json
import math
import os
import shutil
import sys
import tempfile
import time
import urllib.request
from dataclasses import dataclass, field, replace
from pathlib import Path

from companion.formats.scenario import read_scenario
from companion.model.node import Site
from sitl.flight.options import FlightOptions
from sitl.flight.run import fly
from sitl.flight.world import lay_out
from sitl.network.hover import upload
from sitl.network.namespaces import on_the_aircraft
from sitl.network.radio import Host, network_radio
from sitl.nodes import SimulatedNode, check_store
from sitl.propagation import Faults

NODE_BYTES = 2_000_000
CLAIM_BYTES_PER_S = 100_000
SPACING_DEG = 0.00144  # 160 m
GOODPUT_FILES = 400
GOODPUT_FILE_BYTES = 500_000
GOODPUT_ROUNDS = 3


@dataclass(frozen=True)
class Case:
    """How a flight's links differ from what the nodes claim."""

    options: FlightOptions
    node: dict[str, object] = field(default_factory=dict)  # fields that differ from the usual node's
    fade_s: float = 0.0  # once in each upload, from its twelfth second on


FALLING = [[30, 100_000], [40, 60_000], [50, 30_000], [60, 5000]]
CASES = {
    "50": Case(FlightOptions(rate_share=0.5)),
    "80": Case(FlightOptions(rate_share=0.8)),
    "95": Case(FlightOptions(rate_share=0.95)),
    "low-claim": Case(FlightOptions(rate_share=40), {"rate_bytes_per_s": 2500}),
    "associate": Case(FlightOptions(rate_share=2, associate_s=3)),
    "light-loss": Case(FlightOptions(rate_share=2, loss=0.05)),
    "loss": Case(FlightOptions(rate_share=2, loss=0.2)),
    "falling": Case(FlightOptions(), {"rate_by_distance": FALLING, "lon": 8.00033}),  # 25 m aside
    "short-range": Case(FlightOptions(rate_share=2, range_share=0.7)),
    "fades": Case(FlightOptions(rate_share=2, associate_s=2, fade_every_s=15, fade_s=3)),
    "late-fade": Case(FlightOptions(associate_s=2), fade_s=12),
}


def write_scenario(folder: Path, case: Case, count: int) -> Path:
    usual = {"lon": 8.0, "radius_m": 60, "bytes": NODE_BYTES, "rate_bytes_per_s": CLAIM_BYTES_PER_S}
    nodes = [{"id": f"n{n}", "lat": 47 + n * SPACING_DEG, **usual, **case.node} for n in range(1, count + 1)]
    power = {"model": "polynomial", "coefficients": [390.95, -13.196, 0.0391, 0.07]}
    scenario = {
        "version": 1,
        "aircraft": {"power": power, "max_speed_mps": 10, "max_accel_mps2": 2.5},
        "route": {"positions": [[47.0, 8.0], [47 + (count + 1) * SPACING_DEG, 8.0]], "height_m": 30},
        "nodes": nodes,
    }
    (folder / "scenario.json").write_text(json.dumps(scenario))
    return folder / "scenario.json"


def write_fade(folder: Path, fade_s: float) -> Path:
    rates = [0 if 12 <= second < 12 + fade_s else CLAIM_BYTES_PER_S for second in range(600)]
    rows = (f"{second},{rate}\n" for second, rate in enumerate(rates))
    (folder / "fade.csv").write_text("time_s,rate_bytes_per_s\n" + "".join(rows))
    return folder / "fade.csv"


def flight_row(name: str, count: int, keep: Path | None) -> str:
    case = CASES[name]
    with tempfile.TemporaryDirectory() as temporary, on_the_aircraft():
        folder = Path(temporary)
        trace = write_fade(folder, case.fade_s) if case.fade_s else None
        options = replace(case.options, real_tcp=True, queue_s=0.1, trace=trace)
        world = lay_out(read_scenario(write_scenario(folder, case, count)), options)
        result = asyncio.run(fly(world, options, folder))
        if keep:
            shutil.copytree(result.flight, keep / name, dirs_exist_ok=True)
    most_sent = max((result.bytes_sent or {}).values()) / NODE_BYTES
    served = f"{result.nodes_complete} of {result.nodes_total}"
    return f"| {name} | {served} | {most_sent:.3f} | {result.duration_s:.0f} s | {result.pauses} |"


def http_bytes_per_s(host: Host, folder: Path) -> float:
    """One GET of as many bytes from the node's namespace, written to disk and synced once."""
    size = GOODPUT_FILES * GOODPUT_FILE_BYTES
    with (host.node.folder / ".whole").open("wb") as whole:
        whole.truncate(size)
    address = host.hop.node_address
    words = [sys.executable, "-m", "http.server", "-b", address, "-d", str(host.node.folder), "8000"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (folder / "http.log").open("wb") as log, host.hop.node.start(words, log.fileno()) as server:
        try:
            time.sleep(2)
            began_s = time.monotonic()
            with direct.open(f"http://{address}:8000/.whole") as answer, (folder / "got").open("wb") as file:
                shutil.copyfileobj(answer, file, 2**18)
                os.fsync(file.fileno())
            return size / (time.monotonic() - began_s)
        finally:
            server.kill()


def goodput_line() -> str:
    size = GOODPUT_FILES * GOODPUT_FILE_BYTES
    # /tmp may be in memory, where fsync is free.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary, on_the_aircraft():
        folder = Path(temporary)
        node = SimulatedNode("n", Site(47, 8, 60), 60, CLAIM_BYTES_PER_S, folder / "n", os.urandom(32))
        node.folder.mkdir()
        for number in range(GOODPUT_FILES):
            (node.folder / f"{number}.jpg").write_bytes(os.urandom(GOODPUT_FILE_BYTES))
        os.sync()
        with network_radio([node], Faults(), 0, folder) as radio:
            done = asyncio.run(upload(radio, folder / "store.sqlite", lambda _: math.inf))
            http = http_bytes_per_s(radio.hosts[0], folder)
        if not check_store(folder / "store.sqlite", [node])[node.id]:
            raise SystemExit("the store does not hold every file")
    ours = size / done.duration_s
    return (
        f"No limit: {ours / 1e6:.1f} MB/s, HTTP {http / 1e6:.1f} MB/s ({ours / http:.0%}); "
        f"the collector took {1e9 * done.collector_cpu_s / size:.1f} ms of CPU a MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*CASES, "goodput"]))
    parser.add_argument("--nodes", type=int, default=4)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for each flight's record")
    args = parser.parse_args()
    names = args.cases or [*CASES, "goodput"]
    if unknown := set(names) - {*CASES, "goodput"}:
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    if flights := [name for name in names if name in CASES]:
        print("| Case | Stored | Most bytes sent, over the node's | Flight | Pauses |\n" + "| --- " * 5 + "|")
    for name in flights:
        print(flight_row(name, args.nodes, args.keep), flush=True)
    if "goodput" in names:
        for _ in range(GOODPUT_ROUNDS):
            print(goodput_line(), flush=True)


if __name__ == "__main__":
    main()
