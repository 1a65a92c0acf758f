"""`node.json` on a computer. The firmware's own code checks it, so both nodes take the same file."""

from pathlib import Path

from companion.collect.wire import Claims
from companion.errors import InputError
from companion.formats.files import read_text
from companion.formats.schema import parse_json
from companion.model.node import Site
from hw.micropython.uavnode import wire
from hw.micropython.uavnode.settings import Settings

INSTALLED_NODE_FILE = Path("/etc/uav-companion/node.json")
_MAX_BYTES = 2**16


def read_node_file(path: Path) -> Settings:
    text = read_text(path, _MAX_BYTES)
    parse_json(text, str(path))  # for the line of a syntax error, which the firmware cannot give
    try:
        settings = Settings(text)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if settings.switch:
        raise InputError(
            f"{path}: this is for the board that switches the Pi; take the one in the folder pi/"
        )
    if settings.radio:
        if not settings.radio["port"]:
            raise InputError(f"{path}: radio.port is missing; give the module's serial device")
        for name in ("wake_command", "sleep_command"):
            words = settings.radio[name]
            if words is not None and not (words and all(isinstance(w, str) and "\0" not in w for w in words)):
                raise InputError(
                    f'{path}: radio.{name} is no command; write it as ["rfkill", "unblock", "wifi"]'
                )
    return settings


def offered_folder(path: Path, settings: Settings) -> Path:
    """A relative one counts from the file's own folder."""
    folder = path.parent / settings.folder
    if path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{path}: the folder holds this file, which would be sent; give another folder")
    return folder


def in_si_units(claims: wire.Claims) -> Claims:
    return Claims(
        Site(claims.lat_e7 / 1e7, claims.lon_e7 / 1e7, claims.radius_mm / 1e3, claims.height_mm / 1e3),
        float(claims.rate_bytes_per_s),
        claims.compute_ms / 1e3,
        None if claims.deadline_ms == wire.NO_DEADLINE else claims.deadline_ms / 1e3,
        claims.priority,
    )
