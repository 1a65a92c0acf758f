"""The node's side of the protocol (docs/protocol.md). It has no clock, and reaches files only by `folder`."""

import struct

from . import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .folder import Folder

_QUICK_MS = 100
_QUICK_TRIES = 10
_STALLED_MS = 300
_STEADY_MS = 1000
_LAST_COUNTER = 0x3FFFFFF0  # a board allocates each integer above 2**30
_MAX_ASKED = 4


class Sender:
    """Feed it `connect` and `receive`, and publish what `next_message` builds."""

    def __init__(
        self, signer: wire.Signer, claims: wire.Claims, folder: "Folder", random: "Callable[[int], bytes]"
    ) -> None:
        self.heard_ms: int | None = None  # the last ack
        self.result_pending = False
        self.store_failing = False
        self._signer = signer
        self._claims = claims
        self._folder = folder
        self._window = folder.window
        self._random = random
        self._run = b""
        self._token = wire.NO_ID
        self._link = wire.NO_ID
        self._nonce = random(8)
        self._counter = 0
        self._seen = 0
        self._seen_result = 0
        self._result_id = wire.NO_ID
        self._credit = 0
        self._lease_end_ms = 0
        self._beacon_ms = -_STEADY_MS
        self._chunk_ms = 0
        self._told = -1  # waiting plus credit, as last announced; it holds still while all goes to plan
        self._news = 1  # until a beacon with this counter or a later one is heard; 0 for none
        self._tries = 0

    def waiting(self) -> int:
        return self._window.waiting() + self._folder.backlog_bytes

    def has_news(self) -> bool:
        return bool(self._news)

    def granted(self, now_ms: int) -> bool:
        return now_ms < self._lease_end_ms

    def connect(self) -> None:
        """The broker has been reached."""
        self._window.restart()
        self._announce()

    def compare_waiting(self) -> None:
        """Call it after the folder has changed."""
        total = self.waiting() + self._credit
        if total != self._told:
            self._told = total
            self._announce()

    def receive(self, now_ms: int, topic: bytes, message: memoryview) -> None:
        if topic == wire.HELLO_TOPIC:
            if hello := wire.read_hello(message):
                if hello[0] != self._run:
                    self._announce()
                self._run, self._token = hello
        elif parts := wire.unseal(message, self._signer):
            kind, link, counter, body = parts
            if kind == wire.ACK:
                self._on_ack(now_ms, link, counter, wire.Ack(body))
            elif kind == wire.RESULT and link == self._link != wire.NO_ID and counter > self._seen_result:
                self._seen_result = counter
                self._on_result(bytes(body[:8]), body[8], body[9:])

    def next_message(self, now_ms: int, out: memoryview) -> int:
        """Builds a beacon or a chunk in `out`, and returns its length; 0 if neither is due."""
        if self._counter >= _LAST_COUNTER:  # start over, as after a reboot
            self._counter = 0
            self._adopt(wire.NO_ID)
            self._announce()
        kind = wire.BEACON
        end = self._beacon(now_ms, out)
        if not end:
            kind = wire.CHUNK
            end = self._chunk(now_ms, out)
        if not end:
            return 0
        self._counter += 1
        return wire.seal(out, end, self._signer, kind, self._link, self._counter)

    def _beacon(self, now_ms: int, out: memoryview) -> int:
        """Each asks for an ack, which keeps the node awake and shows whether the last chunks were lost."""
        period_ms = _STEADY_MS
        if self._tries < _QUICK_TRIES and self._news:
            period_ms = _QUICK_MS
        elif self._tries < _QUICK_TRIES and self._window.in_flight and now_ms - self._chunk_ms >= _STALLED_MS:
            period_ms = _STALLED_MS
        if now_ms - self._beacon_ms < period_ms:
            return 0
        self._beacon_ms = now_ms
        self._tries += 1
        rest = struct.pack(">QQ8s", self.waiting(), self._credit, self._result_id)
        rest += b"".join(file.id for file in self._window.files[:_MAX_ASKED])
        return wire.put_beacon(out, (self._seen, self._token, self._nonce, 1), self._claims, rest)

    def _chunk(self, now_ms: int, out: memoryview) -> int:
        while self.granted(now_ms) and (piece := self._window.next_piece(now_ms, self._counter + 1)):
            file, start, end = piece
            at = wire.put_chunk(out, self._seen, file.id, file.size, start, file.name)
            if self._folder.read(file, start, out[at : at + end - start]):
                self._chunk_ms = now_ms
                self._tries = self._tries if self._news else 0
                return at + end - start
            self._folder.withdraw(file)
            self.compare_waiting()
        return 0

    def _announce(self) -> None:
        self._news = self._counter + 1
        self._tries = 0

    def _adopt(self, link: bytes) -> None:
        """A nonce opens one link only, so no earlier link's messages can ever be taken again."""
        self._link = link
        self._nonce = self._random(8)
        self._told -= self._credit
        self._credit = 0
        self._seen = 0
        self._seen_result = 0
        self._lease_end_ms = 0
        self._window.restart()

    def _on_ack(self, now_ms: int, link: bytes, counter: int, ack: wire.Ack) -> None:
        if link != self._link and ack.nonce == self._nonce:
            self._adopt(link)
        if link != self._link or link == wire.NO_ID or counter <= self._seen:
            return
        self._seen = counter
        self.heard_ms = now_ms
        self._lease_end_ms = now_ms + ack.lease_ms
        self._credit = ack.credit
        self.store_failing = ack.store_failing
        self.result_pending = ack.result_pending
        self._window.acknowledge(now_ms, ack.handled)
        while entry := ack.next_entry():
            self._on_entry(*entry)
        if ack.heard >= self._news:
            self._news = 0
        self.compare_waiting()

    def _on_entry(self, file_id: bytes, state: int, durable: tuple[int, ...]) -> None:
        file = self._window.find(file_id)
        if file is None:
            return
        if state == wire.COMPLETE:
            self._folder.acknowledged(file)
        elif state != wire.PARTIAL:
            self._folder.withdraw(file)
        elif not durable or durable[-1] <= file.size:
            file.durable = durable
            file.cursor = 0

    def _on_result(self, result_id: bytes, status: int, data: memoryview) -> None:
        if result_id == self._result_id or self._folder.keep_result(result_id, status, data):
            self._result_id = result_id
            self._announce()
