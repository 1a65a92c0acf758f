"""Private network namespaces. They have no names, and so vanish with the processes that hold them."""

import contextlib
import contextvars
import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Self

from companion.errors import InputError

AIRCRAFT_ADDRESS = "10.83.0.1"
_CLONE_NEWNET = 0x40000000  # linux/sched.h
_PROGRAMS = {
    "ip": "iproute2",
    "tc": "iproute2",
    "nft": "nftables",
    "mosquitto": "mosquitto",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "setpriv": "util-linux",
}

_aboard = contextvars.ContextVar("aboard", default=False)


def program(name: str) -> str | None:
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def why_unavailable() -> str | None:
    """None if this computer and user can make the network."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "real TCP needs network namespaces; run it as root on Linux"
    if missing := sorted({package for name, package in _PROGRAMS.items() if not program(name)}):
        return f"real TCP needs more programs; on Debian, run: apt-get install {' '.join(missing)}"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "real TCP needs network namespaces, which this container may not make; use a virtual machine"
    return None


@contextlib.contextmanager
def on_the_aircraft() -> Iterator[None]:
    """Moves this thread, with all that it starts, into a new namespace that reaches nothing outside.

    Enter it before the event loop starts, so that the loop's own threads are inside too.
    """
    if reason := why_unavailable():
        raise InputError(reason)
    libc = ctypes.CDLL(None, use_errno=True)  # `os` has these two calls only from Python 3.12 on
    with open("/proc/thread-self/ns/net", "rb") as outside:
        if libc.unshare(_CLONE_NEWNET):
            raise InputError(f"no network namespace could be made: {os.strerror(ctypes.get_errno())}")
        boarding = _aboard.set(True)
        try:
            configure("ip", ["link set lo up", f"address add {AIRCRAFT_ADDRESS}/32 dev lo"])
            yield
        finally:
            _aboard.reset(boarding)
            libc.setns(outside.fileno(), _CLONE_NEWNET)


def require_aircraft() -> None:
    """Nothing here may add interfaces or listeners to the computer's own network."""
    if not _aboard.get():
        raise InputError(
            "real TCP runs only within sitl.network.namespaces.on_the_aircraft(); enter that first"
        )


def configure(tool: str, lines: Sequence[str], prefix: Sequence[str] = ()) -> None:
    """Gives the lines to `ip`, `tc` or `nft`."""
    words = [*prefix, program(tool) or tool, "-f" if tool == "nft" else "-batch", "-"]
    done = subprocess.run(words, input="\n".join([*lines, ""]), capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{tool} could not set up the network: {done.stderr.strip()}")


class Namespace:
    """A context manager. It is held by a `tc` that waits for orders, and ends when this process does."""

    def __init__(self) -> None:
        announce = 'echo && exec "$0" -force -batch -'
        words = ["unshare", "--net", "sh", "-c", announce, program("tc") or "tc"]
        self._holder = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self._holder.stdout
        self._holder.stdout.readline()
        self.pid = self._holder.pid
        self.prefix = ["nsenter", "--target", str(self.pid), "--net"]  # runs a command inside

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._holder.kill()
        self._holder.communicate()

    def order_tc(self, line: str) -> None:
        """Does not wait for it."""
        assert self._holder.stdin
        self._holder.stdin.write(f"{line}\n".encode())

    def start(self, words: Sequence[str], log: int) -> subprocess.Popen[bytes]:
        """The process is killed if the calling thread ends first."""
        inside = ["setpriv", "--pdeathsig", "KILL", *self.prefix, *words]
        return subprocess.Popen(inside, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def forward(self) -> None:
        """Makes it a router."""
        subprocess.run([*self.prefix, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward"], check=True)
