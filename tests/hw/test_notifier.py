import os
import socket
import time
import uuid

import pytest

from hw.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path_factory):
    """A listening socket, and its name as systemd gives it."""
    name = f"@{uuid.uuid4()}" if request.param == "abstract" else f"{tmp_path_factory.mktemp('n')}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" + name[1:] if request.param == "abstract" else name)
        listener.setblocking(False)
        yield listener, name


def received(listener):
    fields = []
    while True:
        try:
            fields.append(listener.recv(4096).decode())
        except BlockingIOError:
            return fields


def test_a_whole_life_is_told_and_a_status_cannot_add_fields(manager):
    listener, name = manager
    notifier = Notifier({"NOTIFY_SOCKET": name})
    notifier.ready()
    notifier.feed()
    notifier.status("node a\nWATCHDOG=trigger")
    notifier.status("node a WATCHDOG=trigger")
    notifier.stopping()
    assert received(listener) == ["READY=1", "STATUS=node a WATCHDOG=trigger", "STOPPING=1"]


def test_the_watchdog_is_fed_four_times_a_period_however_often_it_is_called(manager, monkeypatch):
    listener, name = manager
    notifier = Notifier({"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "8000000", "WATCHDOG_PID": str(os.getpid())})
    for tenths in range(80):
        monkeypatch.setattr(time, "monotonic", lambda tenths=tenths: 100 + tenths / 10)
        notifier.feed()
    assert received(listener) == ["WATCHDOG=1"] * 4


@pytest.mark.parametrize("watchdog", [{"WATCHDOG_USEC": "soon"}, {"WATCHDOG_USEC": "9", "WATCHDOG_PID": "0"}])
def test_a_watchdog_that_is_not_ours_is_not_fed(manager, watchdog):
    listener, name = manager
    Notifier({"NOTIFY_SOCKET": name} | watchdog).feed()
    assert received(listener) == []


def test_a_full_socket_does_not_block_and_readiness_is_told_later(manager):
    listener, name = manager
    notifier = Notifier({"NOTIFY_SOCKET": name})
    for number in range(2000):
        notifier.status(str(number))
    notifier.ready()
    assert "READY=1" not in received(listener)
    notifier.feed()
    assert received(listener) == ["READY=1"]
