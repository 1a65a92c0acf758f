"""The serial cable between a simulated autopilot and the service: a pty that can be pulled and tapped."""

import asyncio
import contextlib
import os
import select
import socket
import tty
from dataclasses import dataclass

from sitl.mavlink import AUTOPILOT, Codec, mavlink
from sitl.ports import address

SPEED, PAUSE = mavlink.MAV_CMD_DO_CHANGE_SPEED, mavlink.MAV_CMD_DO_PAUSE_CONTINUE


@dataclass(frozen=True)
class Sent:
    time_s: float
    command: int
    value: float  # the speed; or 0 for a pause, 1 for a resume


class Wire:
    """`to_autopilot` and `to_service` may be set to a function that gives the message to carry, or None."""

    def __init__(self, path):
        self.path = path
        self.time_s = 0.0
        self.said = []  # every message of the service's
        self.commands = []  # those that change the aircraft's motion
        self.to_autopilot = self.to_service = None
        self.mission_read = False
        self._ends = self._socket = None

    def connect(self, url):
        self._loop = asyncio.get_running_loop()
        self._socket = socket.create_connection(address(url))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._downward = Codec(*AUTOPILOT)
        self._loop.add_reader(self._socket, self._from_autopilot)
        self.plug()

    def close(self):
        self.pull()
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def plug(self):
        self._ends = master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.path.symlink_to(os.ttyname(slave))
        self._upward, self.mission_read = Codec(1, 191), False
        self._loop.add_reader(master, self._from_service)

    def pull(self):
        if self._ends:
            self.path.unlink()
            self._loop.remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends, self.mission_read = None, False

    @property
    def plugged(self):
        return self._ends is not None

    @property
    def unread(self):
        return self.plugged and bool(select.select([self._ends[1]], [], [], 0)[0])

    def is_open_in(self, pid):
        with contextlib.suppress(OSError):
            links = [os.readlink(entry) for entry in os.scandir(f"/proc/{pid}/fd")]
            return os.ttyname(self._ends[1]) in links
        return False

    def since(self, time_s, command=None):
        return [sent for sent in self.commands if sent.time_s >= time_s and command in (None, sent.command)]

    def tell_service(self, data):
        with contextlib.suppress(BlockingIOError):  # nobody reads, and a wire stores nothing
            if self._ends:
                os.write(self._ends[0], data)

    def tell_autopilot(self, data):
        self._socket.sendall(data)

    def _from_autopilot(self):
        data = self._socket.recv(65536)
        if self.to_service:
            kept = filter(None, map(self.to_service, self._downward.decode(data)))
            data = b"".join(message.get_msgbuf() for message in kept)
        self.tell_service(data)

    def _from_service(self):
        for message in self._upward.decode(os.read(self._ends[0], 65536)):
            self.said.append(message)
            self.mission_read |= message.get_type() == "MISSION_ACK"
            if is_command(message, SPEED, PAUSE):
                value = message.param2 if message.command == SPEED else message.param1
                self.commands.append(Sent(self.time_s, message.command, round(value, 3)))
            carried = self.to_autopilot(message) if self.to_autopilot else message
            if carried:
                self.tell_autopilot(
                    message.get_msgbuf() if carried is message else self._upward.encode(carried)
                )


def is_command(message, *commands):
    return message.get_type() == "COMMAND_LONG" and message.command in commands
