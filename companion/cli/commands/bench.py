"""`companion bench`: takes data from nodes on the ground, where the service grants none the channel."""

import argparse
import asyncio
import contextlib
import logging
import os
import signal
import time
from pathlib import Path

from companion.cli.common.options import positive
from companion.cli.common.output import EXIT_DONE, EXIT_PARTLY_DONE, print_json, printable
from companion.collect.collector import Collector
from companion.collect.tasks import run_together
from companion.errors import InputError
from companion.formats.positions import position_option
from companion.model.node import NodeReport
from companion.service.config import INSTALLED_CONFIG, Config, read_config
from companion.service.setup import claim_state_dir, collect_settings
from companion.wake.control_radio import ControlRadio
from hw.autopilot.state import Fix, Status

EXAMPLE = "sudo -u uav-companion companion bench --home 47.3977,8.5456"
_TICK_S = 0.1
_GONE_S = 3.0  # a silent node then loses its turn
_SPEED_MPS = 10.0  # as the calls give it: nodes within some hundred metres answer
_DOUBTS = {"unknown_node": "a node that has no key here", "bad_tag": "a node with another key"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, default=INSTALLED_CONFIG, metavar="FILE", help="default: %(default)s")
    add("--home", metavar="LAT,LON", help="call on the control radio, as if from this place")
    add("--once", action="store_true", help="stop when a node has been heard, and none has data left")
    add("--timeout-s", type=positive, metavar="S", help="stop after this long (default: at Ctrl-C)")


class _Bench:
    """The service's collector and control radio, with no autopilot. Nodes take turns in order of hearing."""

    def __init__(self, config: Config, home: tuple[float, float] | None, quiet: bool) -> None:
        settings = collect_settings(config)
        self.reports: dict[str, NodeReport] = {}
        self._collector = Collector(settings, self._on_report)
        self._heard_s: dict[str, float] = {}
        self._home = home
        self._quiet = quiet
        self._said: set[str] = set()
        self._radio = None
        if home and (section := config.file.control_radio):
            self._radio = ControlRadio(section, config.resolve, settings.keys, _SPEED_MPS, self._on_answer)
            self._radio.observe(Status(True, "AUTO", False, None, None), None)

    @property
    def done(self) -> bool:
        unfinished = any(report.bytes_waiting or report.result_pending for report in self.reports.values())
        return bool(self.reports) and not unfinished

    async def run(self, once: bool, timeout_s: float | None) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        radio = [self._radio.run()] if self._radio else []
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await run_together(self._collector.run(), self._keep_granting(once), stop.wait(), *radio)

    def say(self, text: str) -> None:
        if not self._quiet and text not in self._said:
            self._said.add(text)
            print(printable(text), flush=True)

    async def _keep_granting(self, once: bool) -> None:
        collector = self._collector
        was_done = False
        while not (once and was_done and self.done):
            was_done = self.done  # one more turn lets the last ack out
            now_s = time.monotonic()
            present = (name for name, heard_s in self._heard_s.items() if now_s - heard_s < _GONE_S)
            collector.tick(now_s, next((name for name in present if self.reports[name].bytes_waiting), None))
            if self._radio and self._home:
                self._radio.observe(Fix(now_s, *self._home, 0.0, 0.0, 0.0, 0.0), None)
            doubts = [f"Heard {text}" for name, text in _DOUBTS.items() if collector.counters.get(name)]
            for fault in (
                collector.broker_error,
                collector.store_error,
                self._radio and self._radio.fault,
                *doubts,
            ):
                if fault:
                    self.say(fault)
            await asyncio.sleep(_TICK_S)

    def _on_answer(self, report: NodeReport, ready_in_s: float) -> None:
        self.reports[report.id] = report
        self.say(f"{report.id}: answered on the control radio; ready in {ready_in_s:.0f} s")

    def _on_report(self, report: NodeReport) -> None:
        if report.id not in self._heard_s:
            self.say(f"{report.id}: heard, with {report.bytes_waiting} bytes waiting")
        if report.bytes_stored and not report.bytes_waiting:
            self.say(f"{report.id}: {report.bytes_stored} bytes stored, and none left")
        self.reports[report.id] = report
        self._heard_s[report.id] = time.monotonic()
        if self._radio:
            self._radio.observe(report, None)


def run(args: argparse.Namespace) -> int:
    config = read_config(args.config)
    home = position_option(args.home, "--home") if args.home else None
    if home and not config.file.control_radio:
        raise InputError(f"--home is for the control radio; add a [control_radio] table to {config.path}")
    if os.geteuid() == 0 and config.state_dir.exists() and (owner := config.state_dir.stat().st_uid):
        raise InputError(f"the service could not open what root stores; run this with: sudo -u '#{owner}'")
    logging.getLogger("hw").setLevel(logging.CRITICAL)  # each fault is printed once, below
    bench = _Bench(config, home, quiet=args.json)
    with claim_state_dir(config):
        bench.say(f"Taking data into {config.store_path}; Ctrl-C stops.")
        if config.file.control_radio and not home:
            bench.say("Sleeping nodes are not called; for that, give a place near theirs with --home.")
        asyncio.run(bench.run(args.once, args.timeout_s))
    if args.json:
        reports = bench.reports.values()
        nodes = [
            {"id": r.id, "bytes_stored": r.bytes_stored, "bytes_waiting": r.bytes_waiting} for r in reports
        ]
        print_json({"nodes": nodes})
    elif not bench.done:
        print("Some nodes still have data." if bench.reports else "No node was heard.")
    return EXIT_DONE if bench.done else EXIT_PARTLY_DONE
