"""Steps on a file system that must outlast a power cut, or another program's writing."""

import fcntl
import signal
import sys
from pathlib import Path

from companion.formats.files import sync_folder


def make_folder(folder: Path) -> None:
    """With any missing parents. A synced file is durable only once the names that lead to it are."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for path in missing:
        sync_folder(path.parent)


def is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. It tells only the owner and root; others get False."""
    if sys.platform != "linux":
        return False
    with path.open("rb", buffering=0) as file:
        try:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease's usual signal would kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
