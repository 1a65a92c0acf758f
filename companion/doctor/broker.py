"""Logs in to the MQTT broker as the service would. It publishes nothing."""

import asyncio
import ipaddress
import sys
from contextlib import suppress
from pathlib import Path

from companion.collect import wire
from companion.collect.tasks import open_link
from companion.doctor.finding import Check, Finding
from companion.errors import InputError
from companion.service.config import Config

_BROKER = Check("broker")
_LISTENING = "0A"
_LOGIN = "check username and password_file under [broker] against the broker's logins"
_CURES = {  # by a word of the client's error
    "authori": _LOGIN,
    "password": _LOGIN,
    "certificate verify": "set ca_file to the authority that signed it, and check host and the date",
    "refused": "start it (sudo systemctl start mosquitto), or correct host and port under [broker]",
}


async def check_broker(config: Config, timeout_s: float, root: Path) -> Finding:
    try:
        settings = config.broker_settings()
        link = open_link(settings, [wire.HELLO_TOPIC], lambda *_: None, lambda: None)
    except InputError as error:
        return _BROKER.fail_with(error, "correct [broker] in the config")
    running = asyncio.create_task(link.run())
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not (link.connections or link.error):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
    running.cancel()
    await asyncio.wait([running])
    place = f"{settings.host}:{settings.port}"
    if not link.connections:
        cause = link.error or f"{place} does not answer"
        cures = (cure for word, cure in _CURES.items() if word in cause.lower())
        return _BROKER.fail(cause, next(cures, "check host, port and tls under [broker]"))
    if not (settings.username or settings.cert_file):
        cure = "give it passwords, as the installer does, and set username and password_file under [broker]"
        return _BROKER.warn(f"{place} lets anyone in", cure)
    if settings.host in ("127.0.0.1", "localhost", "::1") and _only_on_loopback(settings.port, root):
        cure = f"unless nodes use another port, add `listener {settings.port}` to the broker's config"
        return _BROKER.warn(f"{place} listens on loopback only, where no node can reach it", cure)
    return _BROKER.ok(f"logged in to {place}" + (" over TLS" if settings.tls else ""))


def _only_on_loopback(port: int, root: Path) -> bool:
    """By the kernel's table of sockets, in which an address is 32-bit words in the machine's own order."""
    addresses = []
    for table in root.glob("proc/net/tcp*"):
        for row in table.read_text().splitlines()[1:]:
            _, local, _, state, *_ = row.split()
            digits, _, its_port = local.partition(":")
            if state == _LISTENING and int(its_port, 16) == port:
                words = (int(digits[at : at + 8], 16) for at in range(0, len(digits), 8))
                addresses.append(ipaddress.ip_address(b"".join(w.to_bytes(4, sys.byteorder) for w in words)))
    return bool(addresses) and all(address.is_loopback for address in addresses)
