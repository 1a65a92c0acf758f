"""What the service reads and claims before it starts."""

import fcntl
import os
from typing import BinaryIO

from companion.collect.collector import CollectSettings
from companion.collect.keys import read_keys
from companion.errors import InputError
from companion.model.node import NodeReport
from companion.service.config import LOCK_NAME, Config


def collect_settings(config: Config) -> CollectSettings:
    file = config.file
    keys = read_keys(config.resolve(file.nodes.keys_file)) if file.nodes.keys_file else None
    return CollectSettings(
        config.broker_settings(), config.store_path, keys, file.jobs.handler, file.jobs.limit_s, file.name
    )


def expected_nodes(config: Config) -> list[NodeReport]:
    nodes = config.file.nodes
    if not nodes.preload:
        return []
    from companion.formats.nodes import read_nodes  # the map readers cost memory

    path = config.resolve(nodes.preload)
    return read_nodes(path, nodes.radius_m, nodes.bytes, nodes.rate_bytes_per_s, "[nodes]")


def claim_state_dir(config: Config) -> BinaryIO:
    """Two services on one aircraft would fight over its speed. Closing the file gives the claim up."""
    try:
        config.state_dir.mkdir(parents=True, exist_ok=True)
        # Read-only, so that it does not matter which user made the file.
        lock = os.fdopen(os.open(config.state_dir / LOCK_NAME, os.O_RDONLY | os.O_CREAT, 0o644), "rb")
    except OSError as error:
        raise InputError(
            f"{config.path}: state_dir: {config.state_dir}: {error.strerror}; "
            "give a folder that this user can write, or run as the service's user"
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(
            f"{config.state_dir}: the service is already running on this folder; stop it first"
        ) from None
    return lock
