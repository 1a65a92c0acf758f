"""What `companion doctor` reads from the autopilot and the current sensor. It commands nothing.

A running service owns both, so it takes the survey itself and answers on a socket in its state folder.
"""

import asyncio
import hashlib
import logging
import os
import socket
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from companion.power.logger import PowerLogger
from companion.service.config import Config
from hw.autopilot.link import AutopilotLink
from hw.autopilot.state import LinkView

SOCKET_NAME = "doctor.sock"
MAX_TIMEOUT_S = 300.0
_POLL_S = 0.05
_PARAMETER_GAP_S = 0.008  # an answer's time at 57600 baud; ArduPilot queues only 20 requests
_WATCHDOG_WAIT_S = 2.1  # two of its announcements
_SENSOR_SAMPLES = 20
_SPARE_S = 10.0  # for the parameters and the sensor, and for a busy service
_MAX_ANSWER_BYTES = 4 * 2**20

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """What the doctor asks of a running service."""

    timeout_s: Annotated[float, Meta(gt=0, le=MAX_TIMEOUT_S)]
    parameters: Annotated[list[Annotated[str, Meta(pattern=r"\A[A-Z0-9_]{1,16}\Z")]], Meta(max_length=60)]


@dataclass(frozen=True)
class ServiceView:
    """What only a running service can say of itself."""

    pid: int
    faults: list[str]
    changed_files: list[str]  # since it read them


@dataclass(frozen=True)
class Survey:
    """All that was found out about the autopilot and the sensor."""

    link: LinkView = field(default_factory=LinkView)
    parameters: dict[str, float] = field(default_factory=dict)  # those that the autopilot has
    sensor_a: float | None = None  # the mean, calibrated
    sensor_fault: str | None = None
    service: ServiceView | None = None


async def take_survey(link: AutopilotLink | None, power: PowerLogger, request: Request) -> Survey:
    """Waits until all is known and well, or else for the request's timeout."""
    view = LinkView()
    parameters: dict[str, float] = {}
    if link is not None:
        give_up_s = time.monotonic() + request.timeout_s
        while not _is_settled(view := link.view()) and time.monotonic() < give_up_s:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        if view.vehicle is not None:
            parameters, heard = await asyncio.gather(
                _read_parameters(link, request.parameters), _hears_watchdog(link)
            )
            view = replace(view, watchdog=heard)
    currents_a = []
    for _ in range(_SENSOR_SAMPLES if power.has_sensor else 0):
        await asyncio.sleep(_POLL_S)
        currents_a += [] if power.current_a is None else [power.current_a]
    return Survey(view, parameters, statistics.fmean(currents_a) if currents_a else None, power.fault)


async def _read_parameters(link: AutopilotLink, names: Sequence[str]) -> dict[str, float]:
    async def read(turn: int, name: str) -> float | None:
        await asyncio.sleep(turn * _PARAMETER_GAP_S)
        return await link.read_parameter(name)

    values = await asyncio.gather(*(read(turn, name) for turn, name in enumerate(names)))
    return {name: value for name, value in zip(names, values, strict=True) if value is not None}


async def _hears_watchdog(link: AutopilotLink) -> bool:
    give_up_s = time.monotonic() + _WATCHDOG_WAIT_S
    while not link.view().watchdog and time.monotonic() < give_up_s:  # noqa: ASYNC110
        await asyncio.sleep(_POLL_S)
    return link.view().watchdog


def _is_settled(view: LinkView) -> bool:
    if not view.is_open:
        return bool(view.reason)
    mission_known = view.mission is not None or bool(view.mission_problem)
    return mission_known and bool(view.rates_hz) and not view.slow_hz


class SurveyServer:
    """Takes one survey at a time. The service runs on without it if the socket cannot be made."""

    def __init__(
        self, config: Config, link: AutopilotLink, power: PowerLogger, faults: Callable[[], Sequence[str]]
    ) -> None:
        self._config = config
        self._link = link
        self._power = power
        self._faults = faults
        self._digests = _digests(config)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        folder = self._config.state_dir
        try:
            with socket.socket(socket.AF_UNIX) as listener:
                (folder / SOCKET_NAME).unlink(missing_ok=True)  # we hold the folder's lock
                with _address(folder) as address:
                    listener.bind(address)
                (folder / SOCKET_NAME).chmod(0o660)
                listener.listen(4)
                listener.setblocking(False)
                while True:
                    client, _ = await loop.sock_accept(listener)
                    with client, suppress(OSError, msgspec.DecodeError):  # also a timeout
                        await self._answer(client)
        except OSError as error:
            _log.warning("%s: %s; `companion doctor` needs the service stopped", folder / SOCKET_NAME, error)
        finally:
            with suppress(OSError):
                (folder / SOCKET_NAME).unlink()
        await loop.create_future()

    async def _answer(self, client: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(_SPARE_S):
            request = msgspec.json.decode(await loop.sock_recv(client, 4096), type=Request)
        survey = await take_survey(self._link, self._power, request)
        now = await asyncio.to_thread(_digests, self._config)
        changed = [str(path) for path, digest in self._digests.items() if now[path] != digest]
        survey = replace(survey, service=ServiceView(os.getpid(), list(self._faults()), changed))
        async with asyncio.timeout(_SPARE_S):
            await loop.sock_sendall(client, msgspec.json.encode(survey))


async def ask_service(state_dir: Path, request: Request) -> Survey:
    """Raises OSError if no service answers."""
    loop = asyncio.get_running_loop()
    answer = b""
    with socket.socket(socket.AF_UNIX) as client:
        client.setblocking(False)
        async with asyncio.timeout(request.timeout_s + _SPARE_S):
            with _address(state_dir) as address:
                await loop.sock_connect(client, address)
            await loop.sock_sendall(client, msgspec.json.encode(request))
            while len(answer) < _MAX_ANSWER_BYTES and (more := await loop.sock_recv(client, 2**16)):
                answer += more
    try:
        return msgspec.json.decode(answer, type=Survey)
    except msgspec.DecodeError:
        raise OSError("it has just stopped, or is another version") from None


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, so a long path goes by way of the open folder."""
    if len(os.fsencode(path := state_dir / SOCKET_NAME)) < 100:
        yield str(path)
        return
    folder = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)


def _digests(config: Config) -> dict[Path, bytes]:
    digests = dict.fromkeys(config.input_paths, b"")
    for path in digests:
        with suppress(OSError), path.open("rb") as file:
            digests[path] = hashlib.file_digest(file, "sha256").digest()
    return digests
