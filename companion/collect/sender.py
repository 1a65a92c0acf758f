"""The node's side of the protocol. It has no clock and does no I/O: both are passed in."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

from companion.collect import wire
from companion.collect.flow import Flow
from companion.collect.window import Offer, Window
from companion.errors import InputError

_QUICK_S = 0.095  # just under a tenth, so that a caller polling at 10 Hz never skips a turn
_QUICK_TRIES = 10
_UNSETTLED_S = 0.29
_WAITING_S = 0.99
_FINISHED_S = 5.0
_CATCH_UP_S = 0.1  # under a cap, a late call may be made good by this much
_STORED_WITHIN_MS = 1000  # of the aircraft's clock, which stands still while it writes


class Storage(Protocol):
    """Where a node keeps its files and results."""

    def read(self, offer: Offer, offset: int, length: int) -> bytes | None:
        """None if the file is no longer what was offered."""

    def acknowledged(self, offer: Offer) -> None:
        """The whole file is durable on the aircraft."""

    def withdraw(self, offer: Offer) -> None:
        """The file has changed; look at it afresh."""

    def keep_result(self, result: wire.Result) -> bool:
        """True once the result is durable."""


class Sender:
    """Feed it `connect` and `receive`; publish what `beacon` and `chunk` return on `up_topic`, in order.

    It sends as fast as the link carries, or at `max_rate_bytes_per_s` of file bytes if that is less.
    """

    def __init__(
        self,
        node_id: str,
        key: bytes | None,
        claims: wire.Claims,
        storage: Storage,
        random_bytes: Callable[[int], bytes],
        max_rate_bytes_per_s: float = math.inf,
    ) -> None:
        wire.check_claims(node_id, claims)
        if not max_rate_bytes_per_s >= 1:
            raise InputError(f"node {node_id!r}: the greatest rate is {max_rate_bytes_per_s}; give 1 or more")
        self.up_topic = wire.topic(wire.UP_PREFIX, node_id)
        self.down_topic = wire.topic(wire.DOWN_PREFIX, node_id)
        self.counters: Counter[str] = Counter()
        self.store_failing = False
        self.result_pending = False
        self.next_chunk_s = -math.inf  # the cap allows none before
        self._id = node_id
        self._key = key or wire.NO_KEY
        self._claims = replace(claims, rate_bytes_per_s=min(claims.rate_bytes_per_s, max_rate_bytes_per_s))
        self._max_rate_bytes_per_s = max_rate_bytes_per_s
        self._storage = storage
        self._random_bytes = random_bytes
        self._flow = Flow(self._claims.rate_bytes_per_s)
        self._window = Window(self._flow)
        self._hello = wire.Hello(b"", wire.NO_ID, 0)
        self._link = wire.NO_ID
        self._nonce = random_bytes(8)
        self._counter = self._seen = self._seen_result = self._credit = 0
        self._lease_end_s = self._beacon_s = -math.inf
        self._older_ack: wire.Ack | None = None
        self._result_id = wire.NO_ID
        self._told = -1  # waiting plus credit, as last announced; it holds still while all goes to plan
        self._news: int | None = 1  # until a beacon with this counter or later is heard
        self._tries = 0

    @property
    def waiting(self) -> int:
        return self._window.waiting

    @property
    def settled(self) -> bool:
        """Nothing is left to send or to wait for, and the aircraft knows it."""
        return not self.waiting and not self.result_pending and self._news is None

    @property
    def hello_heard(self) -> bool:
        return self._hello.token != wire.NO_ID

    @property
    def answered(self) -> bool:
        return self._link != wire.NO_ID

    def granted(self, now_s: float) -> bool:
        return now_s < self._lease_end_s

    def offer(self, offers: Iterable[Offer]) -> None:
        self._window.offer(offers)
        self._compare_waiting()

    def connect(self) -> None:
        """The broker has been reached. The next beacon shows what an earlier connection lost."""
        self._flow.restart()
        self._announce()

    def receive(self, now_s: float, topic: str, payload: bytes) -> None:
        try:
            if topic == wire.HELLO_TOPIC:
                self._on_hello(wire.decode_hello(payload))
            else:
                self._on_message(now_s, wire.decode(self._id, self._key, payload))
        except wire.Refused as refusal:
            self.counters[refusal.args[0]] += 1

    def beacon(self, now_s: float) -> bytes | None:
        """A beacon, if one is due. Call it ten times a second, and after `receive`."""
        # No chunk follows the last ones to show their loss, so a beacon has to.
        unsettled = self._window.in_flight and (self._window.all_sent or not self.granted(now_s))
        if self._news is not None:
            period_s = _QUICK_S if self._tries < _QUICK_TRIES else _WAITING_S
        elif unsettled and self._tries < _QUICK_TRIES:
            period_s = _UNSETTLED_S
        else:
            period_s = _WAITING_S if self.waiting or self.result_pending else _FINISHED_S
        if now_s - self._beacon_s < period_s:
            return None
        self._beacon_s = now_s
        self._told = self.waiting + self._credit
        self._tries += 1
        return self._seal(
            wire.Beacon(
                self._seen,
                self._hello.token,
                self._nonce,
                self._news is not None or unsettled or (self.result_pending and not self.waiting),
                self._claims,
                self.waiting,
                self._credit,
                self._result_id,
                self._window.first_ids(),
            )
        )

    def chunk(self, now_s: float) -> bytes | None:
        """The next chunk, if the node may send one. Call it whenever the connection has room."""
        if now_s < self.next_chunk_s:
            return None
        while self.granted(now_s) and (piece := self._window.next_piece(now_s, self._counter + 1)):
            offer = piece.offer
            data = self._storage.read(offer, piece.start, min(piece.end, offer.size) - piece.start)
            if data is not None:
                self._tries = self._tries if self._news is not None else 0
                start_s = max(self.next_chunk_s, now_s - _CATCH_UP_S)
                self.next_chunk_s = start_s + len(data) / self._max_rate_bytes_per_s
                name = "" if piece.start else offer.name
                return self._seal(wire.Chunk(self._seen, offer.file_id, offer.size, piece.start, name, data))
            self._window.remove(offer.file_id)
            self._storage.withdraw(offer)
            self._compare_waiting()
        return None

    def _seal(self, body: wire.Body) -> bytes:
        self._counter += 1
        payload = wire.encode(self._id, self._key, wire.Message(self._link, self._counter, body))
        if self._counter == wire.MAX_COUNTER:  # start over, as after a reboot
            self._adopt(wire.NO_ID)
            self._counter = 0
            self._lease_end_s = -math.inf
            self._announce()
        return payload

    def _announce(self) -> None:
        self._news = self._counter + 1
        self._tries = 0

    def _adopt(self, link: bytes) -> None:
        """A nonce opens one link only, so no earlier link's messages can ever be taken again."""
        self._link = link
        self._nonce = self._random_bytes(8)
        self._seen = self._seen_result = 0
        self._older_ack = None
        self._window.lose_all()

    def _compare_waiting(self) -> None:
        if self.waiting + self._credit != self._told:
            self._told = self.waiting + self._credit
            self._announce()

    def _on_hello(self, hello: wire.Hello) -> None:
        if hello.run != self._hello.run:
            self._announce()
        self._hello = hello

    def _on_message(self, now_s: float, message: wire.Message) -> None:
        body = message.body
        if isinstance(body, wire.Ack) and message.link != self._link and body.nonce == self._nonce:
            self._adopt(message.link)
            self._told -= self._credit
        if message.link != self._link or message.link == wire.NO_ID:
            raise wire.Refused("replayed")
        if isinstance(body, wire.Ack) and message.counter > self._seen:
            self._seen = message.counter
            self._on_ack(now_s, body)
        elif isinstance(body, wire.Result) and message.counter > self._seen_result:
            self._seen_result = message.counter
            if body.id == self._result_id or self._storage.keep_result(body):
                self._result_id = body.id
                self._announce()
        else:
            raise wire.Refused("replayed")

    def _on_ack(self, now_s: float, ack: wire.Ack) -> None:
        self._lease_end_s = now_s + ack.lease_ms / 1e3
        self._credit = ack.credit
        self.store_failing = ack.store_failing
        self.result_pending = ack.result_pending
        partial = [entry for entry in ack.entries if entry.state == wire.FileState.PARTIAL]
        self._window.acknowledge(now_s, self._handled(ack), partial)
        for entry in ack.entries:
            if entry.state != wire.FileState.PARTIAL and (offer := self._window.remove(entry.file_id)):
                complete = entry.state == wire.FileState.COMPLETE
                (self._storage.acknowledged if complete else self._storage.withdraw)(offer)
        if self._news is not None and ack.heard >= self._news:
            self._news = None
        self._compare_waiting()

    def _handled(self, ack: wire.Ack) -> int:
        """An aircraft of release 0.1 counts no beacon as handled. One heard long enough ago is, even so."""
        older = self._older_ack
        if older and not ack.store_failing and abs(ack.time_ms - older.time_ms) < _STORED_WITHIN_MS:
            return ack.handled
        self._older_ack = ack
        return max(ack.handled, older.heard) if older and not ack.store_failing else ack.handled
