"""The onboard loop: each event from the autopilot or a node goes to the controller, and its actions out."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from companion.collect.collector import Collector
from companion.collect.tasks import run_together
from companion.control.messages import (
    Action,
    Answer,
    Command,
    Event,
    Grant,
    Note,
    Receiver,
    Say,
    Silence,
    Stop,
    Waking,
)
from companion.control.supervisor.engagement import State
from companion.formats.link_memory import LINKS_NAME
from companion.model.node import NodeReport
from companion.power.limits import range_warnings
from companion.power.logger import PowerLogger
from companion.service.broker_status import for_broker
from companion.service.commander import Commander
from companion.service.config import Config
from companion.service.diagnostics import SurveyServer
from companion.service.flights import Flights
from companion.service.housekeeping import tidy
from companion.service.known_nodes import KnownNodes
from companion.service.learnt_links import LearntLinks
from companion.service.override_file import MemoryFile, lease_for, read_memory
from companion.service.release import release
from companion.service.setup import claim_state_dir, collect_settings, expected_nodes
from companion.service.snapshot import snapshot
from companion.service.status_page import StatusPage
from companion.wake.control_radio import ControlRadio
from hw.autopilot.link import AutopilotLink, Severity
from hw.autopilot.state import Fix, LinkState
from hw.systemd import Notifier

_log = logging.getLogger(__name__)
_TICK_S = 0.1
_STALE_S = 1.0
_STATUS_EVERY_S = 1.0
_HAND_BACK_S = 3.0
_RELEASE_S = 5.0


class Service:
    """Runs until it is stopped, is cancelled or fails, and gives the speed back in each case."""

    def __init__(self, config: Config, power_logger: PowerLogger | None = None) -> None:
        self.config = config
        settings = config.control_settings()
        listed = expected_nodes(config)
        for warning in range_warnings(settings.aircraft):
            _log.warning("%s: %s", config.file.aircraft, warning)
        self.link = AutopilotLink(
            config.link_settings(), self._handle, lambda raw: self.flights.add_frame(raw)
        )
        collect = collect_settings(config)
        self.collector = Collector(collect, self._handle)
        self._radio = None
        if section := config.file.control_radio:
            top_mps = settings.aircraft.max_speed_mps
            self._radio = ControlRadio(section, config.resolve, collect.keys, top_mps, self._on_answer)
        self._lock = claim_state_dir(config)
        self._power = power_logger or PowerLogger(config.file.power)
        self._memory = MemoryFile(config.memory_path)
        inherited = read_memory(config.memory_path)
        self._known = KnownNodes(collect.keys, config.flights_dir)
        self._links = LearntLinks(config.state_dir / LINKS_NAME, listed, collect.keys)
        self.flights = Flights(
            settings,
            self._links,
            inherited,
            config.flights_dir,
            self._power,
            lambda: self.link.utc_s,
            self._known.note,
        )
        self._commander = Commander(self.link, self._handle, self._memory)
        self._notifier = Notifier()
        self._stop = asyncio.Event()
        self._failure: Exception | None = None
        self._fix_s = time.monotonic()
        self._boot_s = 0.0
        self._ready: bool | None = None
        self._faults: list[str] = []
        self._told: list[str] = []
        self.status_json = b"{}"
        self._page = StatusPage(config.file.status, lambda: self.status_json)
        self._surveys = SurveyServer(config, self.link, self._power, lambda: self._faults)
        self.on_actions: Callable[[Event, list[Action]], None] | None = None

    @property
    def page_url(self) -> str | None:
        return self._page.url

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        link = asyncio.create_task(self.link.run())
        servers = [self._page.run(), self._surveys.run()]
        servers += [self._radio.run()] if self._radio else []
        rest = asyncio.create_task(
            run_together(self.collector.run(), self._watch(), self._keep_house(), *servers)
        )
        stopped = asyncio.create_task(self._stop.wait())
        self._notifier.ready()
        try:
            for task in (await asyncio.wait([link, rest, stopped], return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()
            if self._failure:
                raise self._failure
        finally:
            self._notifier.stopping()
            await self._hand_back()
            self._commander.cancel()
            for task in (link, rest, stopped):
                task.cancel()
            await asyncio.wait([link, rest, stopped])
            try:
                self.flights.end()
            finally:
                await asyncio.to_thread(self._close)

    async def release_what_is_left(self) -> bool:
        """After `run`: tries again on a new link, if the first was down or broken. False if it fails."""
        if self.config.file.control.advisory or not self._memory.in_force:
            return True
        result = await release(self.config, timeout_s=_RELEASE_S)
        if not result.done:
            _log.error("the aircraft may be left slow or paused: %s", result.detail)
        return result.done

    def _handle(self, event: Event) -> None:
        try:
            self._dispatch(event)
        except Exception as error:  # the link must outlive a fault of ours, to carry the speed back
            self._failure = self._failure or error
            self.stop()

    def _dispatch(self, event: Event) -> None:
        actions = self.flights.handle(event)
        controller = self.flights.controller
        memory = self.flights.memory
        self._memory.save(memory)
        for action in actions:
            if isinstance(action, Command):
                self._commander.send(action, controller)
            elif isinstance(action, Say):
                self._warn(action.text)
            elif isinstance(action, Note) and action.kind != "plan":
                _log.info("%s %r", action.kind, action.details)
        if isinstance(event, LinkState):
            _log.info("autopilot: %s", event.reason or "connected")
        if self._radio:
            self._radio.observe(event, self.link.utc_s)
        if self.on_actions:
            self.on_actions(event, actions)
        if isinstance(event, Fix):
            self._fix_s = time.monotonic()
            self._boot_s = event.time_s
            self._check_receiver()
        if isinstance(event, Fix | Answer) and self.flights.flying:
            self.link.renew_lease(lease_for(memory))
        if isinstance(event, Fix) or any(isinstance(action, Grant) for action in actions):
            self.collector.tick(self._boot_s, controller.granted)

    def _on_answer(self, report: NodeReport, ready_in_s: float) -> None:
        """A sleeping node has answered on the control radio."""
        self._handle(report)
        self._handle(Waking(report.id, ready_in_s))

    def _check_receiver(self) -> None:
        ready = self.collector.connected and self.collector.store_error is None
        if ready != self._ready:
            self._ready = ready
            self._handle(Receiver(ready))

    async def _watch(self) -> None:
        """The few things that must go on when no position comes."""
        status_s = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            now_s = time.monotonic()
            if now_s - self._fix_s > _STALE_S and self.flights.controller.link.up:
                self._handle(Silence(round(now_s - self._fix_s, 2)))
            self._notifier.feed()
            if now_s >= status_s:
                status_s = now_s + _STATUS_EVERY_S
                self._publish_status()

    def _publish_status(self) -> None:
        collector = self.collector
        recorder = self.flights.recorder
        controller = self.flights.controller
        found = (collector.store_error, recorder and recorder.fault, self._memory.fault, self._power.fault)
        radio_fault = self._radio.fault if self._radio else None
        faults = [fault for fault in (*found, self._page.fault, radio_fault) if fault]
        # Told only when seen twice: the first position can come before the first battery reading.
        lasting = [fault for fault in faults if fault in self._faults]
        for fault in lasting:
            if fault not in self._told:
                self._warn(fault)
        self._faults = faults
        self._told = lasting
        links: dict[str, Any] = {
            "broker": {"up": collector.connected, "reason": collector.broker_error or ""},
            "faults": faults,
            "counters": dict(collector.counters)
            | (self._radio.counters if self._radio else {})
            | {f"mavlink_{name}": count for name, count in vars(self.link.counters).items() if count},
        }
        status = snapshot(self.config.file.name, controller, links, self._power.power_w)
        self.status_json = msgspec.json.encode(self._known.counted_in(status, controller.planner.nodes.nodes))
        collector.publish_status(for_broker(self.status_json))
        self._notifier.status(controller.link.reason or controller.reason or "in control")

    def _warn(self, text: str) -> None:
        _log.warning("%r", text)
        self.link.say(text, Severity.WARNING)

    async def _keep_house(self) -> None:
        """At the start and after each flight, never during one."""
        tidied: object = self
        while True:
            await asyncio.sleep(5.0)
            if not self.flights.flying and tidied is not self.flights.recorder:
                tidied = self.flights.recorder
                await asyncio.to_thread(self._known.recall)
                await asyncio.to_thread(tidy, self.config)

    async def _hand_back(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_HAND_BACK_S):
                self._handle(Stop())
                controller = self.flights.controller
                while controller.supervisor.override.owes and controller.state is State.HANDING_BACK:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
        if not self._failure:  # the last status is the service's result
            self._publish_status()

    def _close(self) -> None:
        self._memory.close()
        self._links.close()
        self._power.close()
        if self.flights.recorder:
            self.flights.recorder.wait(5.0)
        self._lock.close()
