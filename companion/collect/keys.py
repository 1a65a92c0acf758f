"""The keys file: one secret for each node, shared by that node and the aircraft."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from companion.collect import wire
from companion.errors import InputError
from companion.formats.files import write_whole
from companion.formats.schema import read_json

KEYS_VERSION = 1
KEY_BYTES = 32


def read_keys(path: Path) -> dict[str, bytes]:
    """No message ever quotes a key, which is why the general schema checker is not used."""
    document = read_json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > KEYS_VERSION:
        raise InputError(
            f"{path}: keys file version {version} is newer than version {KEYS_VERSION}, "
            "which this program reads; upgrade uav-companion"
        )
    if version != KEYS_VERSION or set(document) != {"version", "keys"} or type(document["keys"]) is not dict:
        raise InputError(f'{path}: not a keys file; write {{"version": 1, "keys": {{"NODE": "HEX"}}}}')
    return {node_id: _parse(path, node_id, text) for node_id, text in document["keys"].items()}


def write_keys(path: Path, keys: Mapping[str, bytes]) -> None:
    """Only its owner can read the file."""
    table = {node_id: key.hex() for node_id, key in keys.items()}
    for node_id, text in table.items():
        _parse(path, node_id, text)
    write_whole(path, json.dumps({"version": KEYS_VERSION, "keys": table}, indent=2) + "\n", mode=0o600)


def add_keys(path: Path, node_ids: Iterable[str]) -> dict[str, bytes]:
    """Makes the file and keys where they are missing, and never replaces a key. Returns these nodes' keys."""
    path = path.resolve()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)  # two callers at once must not lose each other's keys
        before = path.stat() if path.exists() else None
        keys = read_keys(path) if before else {}
        wanted = {node_id: keys.get(node_id) or secrets.token_bytes(KEY_BYTES) for node_id in node_ids}
        if not before or wanted.keys() - keys.keys():
            write_keys(path, keys | wanted)
            if before:  # the service must still be able to read it after root has added a key
                os.chown(path, before.st_uid, before.st_gid)
                path.chmod(before.st_mode & 0o660)
    finally:
        os.close(folder)
    return wanted


def _parse(path: Path, node_id: str, text: object) -> bytes:
    try:
        wire.check_id(node_id)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        key = bytes.fromhex(text) if isinstance(text, str) else b""
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path}: node {node_id!r}: write the key as {2 * KEY_BYTES} hexadecimal digits")
    return key
