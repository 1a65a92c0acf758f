"""Where the autopilot is, and how to talk to it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from hw.hosts import is_host

GROUND_STATION_SYSTEM = 255
_SCHEMES = {"tcp": "tcp", "udp": "udpin", "udpin": "udpin", "udpout": "udpout"}
_FORMS = "a serial device such as /dev/serial0, tcp:HOST:PORT, udpin:HOST:PORT or udpout:HOST:PORT"


class Endpoint(NamedTuple):
    """A MAVLink address, taken apart."""

    scheme: str  # "serial", "tcp", "udpin" or "udpout"
    place: str  # a device path or a host
    port: int = 0


@dataclass(frozen=True)
class LinkSettings:
    """A bad value raises ValueError, with the cure."""

    url: str
    baud: int = 921600
    signing_key: bytes | None = field(default=None, repr=False)
    system_id: int | None = None  # None: the first vehicle that answers
    timeout_s: float = 3.0
    position_hz: float = 10

    def __post_init__(self) -> None:
        parse_url(self.url)
        if not 9600 <= self.baud <= 12_500_000:
            raise ValueError(f"baud {self.baud} is out of range; give it in full, such as 921600 or 57600")
        if self.signing_key is not None and len(self.signing_key) != 32:
            raise ValueError(f"the signing key has {len(self.signing_key)} bytes; give the autopilot's 32")
        if self.system_id is not None and not 0 < self.system_id < GROUND_STATION_SYSTEM:
            raise ValueError(f"system id {self.system_id} is not a vehicle's; give the autopilot's, 1 to 254")
        if not 0 < self.timeout_s < math.inf:
            raise ValueError(f"a link timeout of {self.timeout_s} s cannot work; give one above 0, such as 3")
        if not 1 <= self.position_hz <= 50:
            raise ValueError(f"a position rate of {self.position_hz} Hz is out of range; give 1 to 50")


def parse_url(url: str) -> Endpoint:
    if url.startswith("/") and url.isprintable():
        if url.rpartition(",")[2].isdecimal():
            raise ValueError(f"{url!r} holds a baud rate; give the device alone, and set baud separately")
        return Endpoint("serial", url)
    scheme, _, address = url.partition(":")
    host, _, port = address.removeprefix("//").rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    if scheme.lower() not in _SCHEMES or not is_host(host):
        raise ValueError(f"{url!r} is not a MAVLink address; give {_FORMS}")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"{url!r} has no valid port; end it with one from 1 to 65535, such as :14550")
    return Endpoint(_SCHEMES[scheme.lower()], host, int(port))
