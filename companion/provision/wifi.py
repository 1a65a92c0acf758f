"""The aircraft's access point: its settings file, and NetworkManager's profiles for both ends."""

import hashlib
import ipaddress
import re
import secrets
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, structs

from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.schema import Section, check_version, convert, read_json

WIFI_NAME = "wifi.json"  # beside the config
PROFILE_PATH = "etc/NetworkManager/system-connections/uav-companion.nmconnection"
SSID = "uav-companion"
CHANNEL = 6
INTERFACE = "wlan0"
PREFIX_BITS = 16
NETMASK = "255.255.0.0"
_MAX_SSID_BYTES = 32  # IEEE 802.11
_ELEVEN_CHANNELS = {"US", "CA", "PR", "TW"}
_DHCP_ADDRESSES = 256  # NetworkManager hands out addresses from the access point's own /24
_FIXED_ADDRESSES = 2**16 - _DHCP_ADDRESSES - 1


class Wifi(Section, frozen=True):
    """A 2.4 GHz WPA2 network, which is what an ESP32 and a Pico W can join."""

    country: str
    password: str
    version: Literal[1] = 1
    ssid: str = SSID
    channel: Annotated[int, Meta(ge=1, le=13)] = CHANNEL
    address: str = "10.77.0.1"  # the aircraft's
    interface: str = INTERFACE


def new_wifi(choices: Mapping[str, object]) -> Wifi:
    return _checked({"password": secrets.token_hex(12), **choices}, "the access point")


def read_wifi(path: Path) -> Wifi:
    document = read_json(path)
    check_version(document, str(path))
    return _checked(document, str(path))


def write_wifi(path: Path, wifi: Wifi) -> None:
    """With its defaults too, which must not change under nodes that have them."""
    write_whole(path, msgspec.json.format(msgspec.json.encode(structs.asdict(wifi))) + b"\n", mode=0o600)


def node_addresses(wifi: Wifi, node_ids: Iterable[str]) -> dict[str, str]:
    """A fixed address saves DHCP's second. It follows from the id, and the next free one settles a clash."""
    first = ipaddress.ip_network((wifi.address, PREFIX_BITS), strict=False)[_DHCP_ADDRESSES]
    owners: dict[int, str] = {}
    for node_id in node_ids:
        if len(owners) == _FIXED_ADDRESSES:
            raise InputError(f"one access point has addresses for {_FIXED_ADDRESSES} nodes; split the field")
        place = int.from_bytes(hashlib.sha256(node_id.encode()).digest()[:4]) % _FIXED_ADDRESSES
        while place in owners:
            place = (place + 1) % _FIXED_ADDRESSES
        owners[place] = node_id
    return {node_id: str(first + place) for place, node_id in owners.items()}


def access_point_profile(wifi: Wifi) -> str:
    """pmf=1 turns protected management frames off: the Pi's chip cannot be an access point with them."""
    return _profile(
        wifi,
        connection=f"interface-name={wifi.interface}\nautoconnect-priority=100",
        radio=f"mode=ap\nband=bg\nchannel={wifi.channel}",
        security="proto=rsn;\npairwise=ccmp;\ngroup=ccmp;\npmf=1",
        ipv4=f"method=shared\naddress1={wifi.address}/{PREFIX_BITS}",
    )


def node_profile(wifi: Wifi, address: str) -> str:
    """It yields to any other known network, and takes no default route. A failed join never blocks it."""
    return _profile(
        wifi,
        connection="autoconnect-priority=-10\nauth-retries=0",
        radio=f"mode=infrastructure\nband=bg\nchannel={wifi.channel}",
        security="proto=rsn;",
        ipv4=f"method=manual\naddress1={address}/{PREFIX_BITS}\nnever-default=true\ndad-timeout=0",
    )


def _profile(wifi: Wifi, connection: str, radio: str, security: str, ipv4: str) -> str:
    """In nm-settings-keyfile(5)'s format. Zero retries means for ever, and powersave=2 means off."""
    ssid = "".join(f"{byte};" for byte in wifi.ssid.encode())  # as numbers, it needs no escapes
    password = wifi.password.replace("\\", "\\\\").replace(" ", "\\s")
    return f"""\
# Written by uav-companion from {WIFI_NAME}, for the network {wifi.ssid!a}.
# country={wifi.country}
[connection]
id=uav-companion
uuid={uuid.uuid5(uuid.NAMESPACE_OID, "uav-companion")}
type=wifi
autoconnect=true
autoconnect-retries=0
{connection}

[wifi]
ssid={ssid}
powersave=2
{radio}

[wifi-security]
key-mgmt=wpa-psk
psk={password}
{security}

[ipv4]
{ipv4}

[ipv6]
method=disabled
"""


def _checked(document: object, source: str) -> Wifi:
    wifi = convert(document, Wifi, source)
    if problem := _problem(wifi):
        raise InputError(f"{source}: {problem}")
    return wifi


def _problem(wifi: Wifi) -> str | None:
    if wifi.country == "UK":
        return "UK is not a country code; write GB"
    if not re.fullmatch(r"[A-Z]{2}", wifi.country):
        return f"the country is {wifi.country!r}; write its two capital letters from ISO 3166, such as DE"
    if wifi.channel > 11 and wifi.country in _ELEVEN_CHANNELS:
        return f"channel {wifi.channel} is not open in {wifi.country}; take one from 1 to 11"
    if not (wifi.ssid.isprintable() and 0 < len(wifi.ssid.encode()) <= _MAX_SSID_BYTES):
        return f"the ssid must be plain text of 1 to {_MAX_SSID_BYTES} bytes; shorten it"
    if not re.fullmatch(r"[ -~]{8,63}", wifi.password):
        return "WPA2 does not take this password; write 8 to 63 ASCII characters"
    if not re.fullmatch(r"[\w-]{1,15}", wifi.interface, re.ASCII):
        return f"{wifi.interface!r} is no interface's name; `nmcli device` lists them"
    try:
        address = ipaddress.IPv4Address(wifi.address)
    except ValueError:
        address = None
    if address is None or not address.is_private or address.packed[2:] != b"\0\1":
        return f"the address is {wifi.address!r}; give a private one that ends in .0.1, such as 10.77.0.1"
    return None
