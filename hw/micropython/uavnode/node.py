"""The node's loop: folder, sensor, sleep, Wi-Fi and broker."""

import hashlib
import os

from . import board, disk, wire
from .folder import Folder
from .mqtt import Client, greeting
from .sender import Sender
from .window import MAX_CHUNK_BYTES
from .windows import Windows

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .radio import Radio
    from .settings import Settings

_SLICE_MS = 20  # for the folder or for sending, before the rest gets its turn
_POLL_MS = 50
_RADIO_POLL_MS = 5
_SCAN_MS = 1000
_IDLE_SCAN_MS = 3000
_MAX_SCAN_MS = 600_000
_CHUNK_FRAMING_BYTES = 59 + 255  # with the longest name


class Node:
    """`sensor` is None, or has `PERIOD_S` and `measure(node)`, which hands readings to `put`."""

    def __init__(self, settings: "Settings", sensor: "Any" = None) -> None:
        self._radio: Radio | None = None
        if settings.radio:
            from . import radio  # only then, to spare the heap

            self._radio = radio.Radio(settings)
        self._windows = Windows(settings.listen_ms, settings.sleep_ms)
        self._folder = Folder(settings.folder, settings.keep)
        self._sender = Sender(
            wire.Signer(settings.key, settings.id), settings.claims, self._folder, os.urandom
        )
        name = "uavc" + hashlib.sha256(settings.id.encode()).digest()[:8].hex()
        topics = (wire.HELLO_TOPIC, wire.topic("down", settings.id))
        self._client = Client(
            (settings.host, settings.port),
            greeting(name, settings.username, settings.password, topics),
            wire.topic("up", settings.id),
            wire.MAX_RESULT_BYTES if settings.claims.compute_ms else wire.MAX_ACK_BYTES,
            MAX_CHUNK_BYTES + _CHUNK_FRAMING_BYTES,
        )
        self._wifi = board.Wifi(settings.wifi, settings.host)
        self._takes_results = settings.claims.compute_ms > 0
        self._sensor = sensor
        self._measure_ms = 0
        self._scan_ms = 0  # when the next is due
        self._scan_took_ms = 0
        self._had_files = False
        self._joined = False
        self._said = ""

    def put(self, name: str, data: bytes | str) -> str:
        """Stores a reading whole or not at all, and returns its file's name. OSError if the disk is full.

        The name gets a random part, because the aircraft takes equal names with equal content for one file.
        """
        if not name or name.startswith(".") or "/" in name or len(name.encode()) > 200:
            raise ValueError(
                "a reading needs a plain name of up to 200 bytes, without a slash or a leading dot"
            )
        stem, dot, ending = name.partition(".")
        name = f"{stem}-{os.urandom(6).hex()}{dot}{ending}"
        disk.write_whole(self._folder.path, name, data.encode() if isinstance(data, str) else data)
        self._scan_ms = min(self._scan_ms, board.now_ms() + 2 * _SCAN_MS)
        return name

    def step(self) -> None:
        """One turn of the loop. It ends with a wait, which is a sleep when nothing is going on."""
        self._measure(board.now_ms())
        busy = self._tend_folder(board.now_ms())
        now_ms = board.now_ms()
        online, next_ms = self._follow_schedule(now_ms)
        self._joined = self._wifi.keep(online)
        if self._joined:
            busy |= self._talk(now_ms)
        else:
            self._client.close()
        self._say(online)
        listening = self._radio and self._radio.sleeper.listening
        if online or listening:
            wait_ms = _RADIO_POLL_MS if listening else _POLL_MS
            (self._client.wait if self._joined else board.pause)(0 if busy else wait_ms)
        elif not busy:
            wake_ms = min(self._scan_ms, self._measure_ms) if self._sensor else self._scan_ms
            board.pause((min(wake_ms, next_ms) if next_ms > now_ms else wake_ms) - now_ms, deeply=True)

    def _measure(self, now_ms: int) -> None:
        if self._sensor and now_ms >= self._measure_ms:
            period_ms = max(int(1000 * getattr(self._sensor, "PERIOD_S", 60)), 1)
            self._measure_ms = now_ms + period_ms - (now_ms - self._measure_ms) % period_ms
            try:
                self._sensor.measure(self)
            except Exception as error:  # a broken sensor must not strand the readings before it
                board.report(error)

    def _tend_folder(self, now_ms: int) -> bool:
        """True if it has more to do at once."""
        folder = self._folder
        folder.hurry = self._sender.granted(now_ms)
        if now_ms >= self._scan_ms or (self._had_files and not folder.window.files):
            folder.rescan()
        self._had_files = bool(folder.window.files)
        was_scanning = folder.is_scanning()
        slice_ms = _RADIO_POLL_MS if self._radio else _SLICE_MS
        busy = folder.work()
        while busy and board.now_ms() - now_ms < slice_ms:
            busy = folder.work()
        if was_scanning or busy:
            self._sender.compare_waiting()
            self._scan_took_ms += board.now_ms() - now_ms
            period_ms = _SCAN_MS if folder.unsettled or self._client.connected else _IDLE_SCAN_MS
            if folder.window.files:  # scans of a full folder take a tenth of the time at most, asleep 1 %
                period_ms = max(period_ms, (10 if self._client.connected else 100) * self._scan_took_ms)
            self._scan_ms = now_ms + min(period_ms, _MAX_SCAN_MS)
        if not folder.is_scanning():
            self._scan_took_ms = 0
        return busy

    def _follow_schedule(self, now_ms: int) -> tuple[bool, int]:
        """Whether to be online, and when that may change."""
        sender = self._sender
        # A node with jobs asks once after its start, since a result may be waiting from before.
        expects = self._takes_results and (sender.result_pending or sender.heard_ms is None)
        finishing = self._client.connected and (sender.has_news() or self._folder.is_scanning())
        waiting = max(sender.waiting(), 1 if expects or finishing else 0)
        if self._radio:
            self._radio.step(now_ms, waiting, sender.heard_ms)
            return self._radio.sleeper.online, self._radio.sleeper.next_ms
        self._windows.step(now_ms, waiting, sender.heard_ms, self._joined)
        return self._windows.online, self._windows.next_ms

    def _talk(self, now_ms: int) -> bool:
        """True if it has more to send at once."""
        client = self._client
        was_connected = client.connected
        client.step(now_ms, self._sender.receive)
        if client.connected and not was_connected:
            self._sender.connect()
            self._folder.rescan()
        now_ms = board.now_ms()
        start_ms = now_ms
        while client.free and (size := self._sender.next_message(now_ms, client.out)):
            client.publish(now_ms, size)
            now_ms = board.now_ms()
            if now_ms - start_ms >= _SLICE_MS:
                return True
        return False

    def _say(self, online: bool) -> None:
        """A line on the console for each change, for whoever has it on the bench."""
        sender = self._sender
        if not online:
            state = "waiting for the aircraft" if self._folder.window.files else "nothing to send"
        elif not self._joined:
            state = "looking for the aircraft's Wi-Fi"
        elif not self._client.connected:
            state = "no broker: " + (self._client.error or "connecting")
        elif sender.heard_ms is None:
            state = "at the broker; if this lasts, check that the service runs and has this node's key"
        else:
            state = "the aircraft cannot store data" if sender.store_failing else "in touch with the aircraft"
        if state != self._said:
            self._said = state
            print(state)
