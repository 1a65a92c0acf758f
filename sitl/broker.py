"""MQTT brokers on loopback: one embedded in this process, or a real Mosquitto."""

import asyncio
import contextlib
import getpass
import logging
import os
import shutil
import socket
import subprocess
import time
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Self

from companion.errors import InputError
from hw.mqtt import BrokerSettings

_LOOPBACK = "127.0.0.1"
_START_LIMIT_S = 30.0
_STOP_LIMIT_S = 3.0


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextlib.asynccontextmanager
async def embedded_broker() -> AsyncIterator[BrokerSettings]:
    """amqtt on a free port, in the running event loop. Stop its clients before leaving."""
    try:
        from amqtt.broker import Broker  # slow to import, and not needed with Mosquitto
    except ModuleNotFoundError:
        raise InputError("amqtt, the embedded broker, is not installed; pass --mosquitto") from None

    for name in ("amqtt", "transitions"):  # they log each ordinary disconnection as a fault
        logging.getLogger(name).setLevel(logging.CRITICAL)
    port = free_port()
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    try:
        yield BrokerSettings(_LOOPBACK, port)
    finally:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_LIMIT_S):
                await broker.shutdown()


def find_mosquitto() -> str | None:
    """Debian puts it in /usr/sbin, which is not on every user's PATH."""
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


class Mosquitto:
    """A context manager. `kill` and `start` bring it down and up again on the same port.

    `lines` are added to its configuration, which it keeps in `folder` with its log.
    """

    def __init__(self, folder: Path, lines: Sequence[str] = ("allow_anonymous true",)) -> None:
        binary = find_mosquitto()
        if binary is None:
            raise InputError("mosquitto is not installed; on Debian, run: apt-get install mosquitto")
        self.settings = BrokerSettings(_LOOPBACK, free_port())
        self._log_path = folder / "mosquitto.log"
        config = folder / "mosquitto.conf"
        common = [
            f"user {getpass.getuser()}",  # as root it would switch to a user who cannot read the folder
            "set_tcp_nodelay true",
            f"listener {self.settings.port} {_LOOPBACK}",
        ]
        config.write_text("\n".join([*common, *lines, ""]))
        self._command = [binary, "-c", str(config)]
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Blocks until it accepts connections."""
        with self._log_path.open("ab") as log:
            self._process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        give_up_s = time.monotonic() + _START_LIMIT_S
        while self._process.poll() is None and time.monotonic() < give_up_s:
            with socket.socket() as probe:
                if probe.connect_ex((_LOOPBACK, self.settings.port)) == 0:
                    return
            time.sleep(0.01)
        self.kill()
        raise InputError(f"mosquitto did not start: {self._log_path.read_text(errors='replace')[-400:]}")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
