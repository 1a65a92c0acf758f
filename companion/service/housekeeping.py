"""The size caps. Node data goes only once it has been exported."""

import logging
import shutil
import sqlite3
from pathlib import Path

from companion.collect.store import prune
from companion.errors import InputError
from companion.service.config import Config
from companion.service.recorder import flight_folders

_log = logging.getLogger(__name__)


def tidy(config: Config) -> None:
    storage = config.file.storage
    try:
        for folder in flights_over_cap(config.flights_dir, storage.flights_mb * 1e6):
            _log.info("removing %s: the flight records are over %g MB", folder, storage.flights_mb)
            shutil.rmtree(folder)
        cap_bytes = round(storage.data_mb * 1e6)
        if config.store_path.exists() and prune(config.store_path, cap_bytes) > cap_bytes:
            _log.warning("the store is over %g MB, and keeps what has not been exported", storage.data_mb)
    except (OSError, sqlite3.Error, InputError) as error:
        _log.warning("could not apply the size caps: %s", error)


def flights_over_cap(flights_dir: Path, cap_bytes: float) -> list[Path]:
    """The oldest records that do not fit. The newest always stays."""
    over = []
    total_bytes = 0
    for age, folder in enumerate(reversed(flight_folders(flights_dir))):
        total_bytes += sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        if age and total_bytes > cap_bytes:
            over.append(folder)
    return over
