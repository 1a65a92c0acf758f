"""File operations that a power cut may fall into at any point."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

os: "Any" = __import__("os")

_FOLDER = 0x4000
_FILE = 0x8000
_MAX_DEPTH = 8  # each level takes stack


def walk(folder: str, prefix: str = "", depth: int = 0) -> "Iterator[str]":
    """The regular files in and below a folder, but for names with a leading dot. It holds no list of them."""
    try:
        entries = os.ilistdir(f"{folder}/{prefix}"[:-1])  # FAT takes no slash at the end
    except OSError:
        return
    while True:
        try:
            name, kind = next(entries)[:2]
        except UnicodeError:  # the protocol cannot name that file
            continue
        except (StopIteration, OSError):
            return
        if kind == _FILE and not name.startswith("."):
            yield prefix + name
        elif kind == _FOLDER and not name.startswith(".") and depth < _MAX_DEPTH:
            yield from walk(folder, f"{prefix}{name}/", depth + 1)


def make_folder(path: str) -> None:
    try:
        os.stat(path)
    except OSError:
        os.mkdir(path)


def write_whole(folder: str, name: str, data: bytes | memoryview) -> None:
    """The name appears only once all of the data is on the disk."""
    make_folder(folder)
    with open(f"{folder}/.new", "wb") as file:
        if file.write(data) != len(data):
            raise OSError(28)  # ENOSPC, which MicroPython has no name for
        file.flush()
    os.rename(f"{folder}/.new", f"{folder}/{name}")


def remove(path: str) -> None:
    """It need not be there."""
    try:
        os.stat(path)
    except OSError:
        return
    os.remove(path)


def prepare(folder: str) -> str:
    """Makes the folder to offer, and returns its full path."""
    here = os.getcwd()
    try:
        make_folder(folder)
        os.chdir(folder)
    except OSError:
        raise ValueError(f"the folder {folder} cannot be opened or made; check it, and mount its card")
    path: str = os.getcwd().rstrip("/")
    os.chdir(here)
    if (here + "/").startswith(path + "/"):
        raise ValueError("the folder holds node.json, which would be sent and deleted; give another folder")
    return path
