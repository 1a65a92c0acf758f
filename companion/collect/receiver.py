"""The aircraft's side of the protocol. It has no clock and does no I/O: both are passed in."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from companion.collect import wire
from companion.collect.batch import Batch, Outcome, Work
from companion.collect.peer import Link, Peer
from companion.model.node import NodeReport

LEASE_S = 1.5
MAX_QUEUED_CHUNKS = 512  # for each node
_HELLO_S = 0.49  # periods lie just under a multiple of the caller's tenth of a second
_TICK_S = 0.09
_RENEW_S = 0.29
_REPORT_S = 0.19
_RESULT_S = 0.29
_RETRY_STORE_S = 0.99
_QUICK_GRANTS_S = 0.55
_TOKEN_LIFE_S = 10.0
_SILENT_S = 1.0
_GONE_S = 6.0
_EAGER_CHUNKS = MAX_QUEUED_CHUNKS // 4  # written before the tick, or the node's window would run dry
_EAGER_FILES = wire.MAX_ENTRIES // 4  # likewise
_TRIAL_CHUNKS = 16
_DRAIN_S = 10.0  # what a node sent under its lease may be this long in a queue


@dataclass(frozen=True, slots=True)
class Ports:
    """What the receiver does to the world."""

    publish: Callable[[str, bytes, bool], None]  # topic, payload, retain
    report: Callable[[NodeReport], None]
    random_bytes: Callable[[int], bytes]
    run_job: Callable[[str, bytes], None] | None = None  # node and job; None without a handler


class Receiver:
    """Opens links, grants the air, gathers chunks into batches for the store, and acknowledges them."""

    def __init__(self, keys: Mapping[str, bytes] | None, ports: Ports, max_nodes: int = 4096) -> None:
        self.counters: Counter[str] = Counter()
        self._keys = keys
        self._ports = ports
        self._max_nodes = max_nodes
        self._peers: dict[str, Peer] = {}  # least recently heard first
        self._with_result: set[str] = set()
        self._run = ports.random_bytes(4)
        self._tokens: dict[bytes, tuple[int, float]] = {}  # each hello's number and time
        self._hellos = 0
        self._hello_wanted = False
        self._boot_s: float | None = None
        self._now_s = 0.0  # flight time that never runs backwards
        self._hello_s = self._granted_s = self._next_batch_s = -math.inf
        self._granted: str | None = None
        self._grant_counter = 0
        self._batch: Batch = {}
        self._failed: Batch | None = None
        self._writing_since_s = math.inf  # boot time
        self._store_failing = self._urgent = self._hello_lags = False

    @property
    def has_work(self) -> bool:
        if self._store_failing:
            return self._failed is not None and self._now_s >= self._next_batch_s
        return bool(self._batch) and (self._urgent or self._now_s >= self._next_batch_s)

    def tick(self, boot_s: float, granted: str | None) -> None:
        if self._boot_s is not None:
            self._now_s += max(0.0, boot_s - self._boot_s)
        restarted = self._boot_s is None or boot_s < self._boot_s
        self._boot_s = boot_s
        if granted != self._granted:
            self._hand_over(granted)
        elif granted in self._peers:
            self._keep_granted(self._peers[granted])
        if restarted or self._now_s - self._hello_s >= (_TICK_S if self._hello_wanted else _HELLO_S):
            self.hello()
        for node_id in sorted(self._with_result):
            self._send_result(self._peers[node_id])

    def hello(self) -> None:
        """Retained, so that a node gets a token the moment it subscribes."""
        token = self._ports.random_bytes(8)
        self._hellos += 1
        self._hello_s = self._now_s
        self._hello_wanted = False
        self._hello_lags = self._writing_since_s < (self._boot_s or 0.0)
        self._tokens[token] = self._hellos, self._now_s
        if len(self._tokens) > _TOKEN_LIFE_S / _TICK_S:
            del self._tokens[next(iter(self._tokens))]
        hello = wire.Hello(self._run, token, self._time_ms())
        self._ports.publish(wire.HELLO_TOPIC, wire.encode_hello(hello), True)

    def receive(self, topic: str, payload: bytes) -> None:
        try:
            node_id = wire.id_in(wire.UP_PREFIX, topic)
            key = wire.NO_KEY if self._keys is None else self._keys.get(node_id)
            if key is None:
                raise wire.Refused("unknown_node")
            message = wire.decode(node_id, key, payload)
            if isinstance(message.body, wire.Beacon):
                self._on_beacon(node_id, key, message, message.body)
            elif isinstance(message.body, wire.Chunk):
                self._on_chunk(node_id, message, message.body)
            else:
                raise wire.Refused("malformed")
        except wire.Refused as refusal:
            self.counters[refusal.args[0]] += 1

    def take_batch(self) -> Batch:
        """Work for the store, when `has_work`. Answer with `stored` or `store_failed` before the next."""
        self._writing_since_s = self._boot_s or 0.0
        if self._failed is not None:
            batch = self._failed
            self._failed = None
            return batch
        batch = self._batch
        self._batch = {}
        self._urgent = False
        if any(work.chunks for work in batch.values()):
            self._next_batch_s = self._now_s + _TICK_S
        return batch

    def stored(self, batch: Batch, outcomes: Mapping[str, Outcome]) -> None:
        self._write_ended(failed=False)
        for node_id, outcome in outcomes.items():
            self.counters.update(outcome.counts)
            if peer := self._peers.get(node_id):
                self._on_stored(peer, batch[node_id], outcome)

    def store_failed(self, batch: Batch) -> None:
        """Nothing of it is acknowledged. It is tried again, and until then no node is given the air."""
        self.counters["store_failures"] += 1
        for work in (*batch.values(), *self._batch.values()):
            del work.chunks[_TRIAL_CHUNKS:]  # a few will do to try the disk; the node repeats the rest
        self._failed = batch
        self._write_ended(failed=True)
        self._next_batch_s = self._now_s + _RETRY_STORE_S
        if self._granted in self._peers:
            self._ack(self._peers[self._granted])

    def job_finished(self, node_id: str, result: wire.Result) -> None:
        self.counters[f"jobs_{result.status.name.lower()}"] += 1
        self._work(node_id).result = result
        self._urgent = True
        if peer := self._peers.get(node_id):
            self._query_job(peer)

    def _time_ms(self) -> int:
        """It stands still during a write, so that a listener sees a slow disk as it sees any other lag."""
        return round(min(self._boot_s or 0.0, self._writing_since_s) * 1e3) % 2**32

    def _write_ended(self, failed: bool) -> None:
        self._store_failing = failed
        self._writing_since_s = math.inf
        if self._hello_lags:
            self.hello()

    def _work(self, node_id: str) -> Work:
        return self._batch.setdefault(node_id, Work())

    def _hand_over(self, granted: str | None) -> None:
        before = self._granted
        self._granted = granted
        self._granted_s = self._now_s
        for node_id in (before, granted):
            if node_id in self._peers:
                self._ack(self._peers[node_id])
        self._grant_counter = self._peers[granted].link.sent if granted in self._peers else 0

    def _keep_granted(self, peer: Peer) -> None:
        unheard = peer.link.seen < self._grant_counter and self._now_s - self._granted_s < _QUICK_GRANTS_S
        if self._now_s - peer.acked_s >= (_TICK_S if unheard else _RENEW_S):
            self._ack(peer)
        in_touch = self._now_s - peer.heard_s < _SILENT_S
        if peer.waiting and in_touch and self._now_s - peer.reported_s >= _REPORT_S:
            self._report(peer)

    def _on_beacon(self, node_id: str, key: bytes, message: wire.Message, beacon: wire.Beacon) -> None:
        peer = self._peers.get(node_id)
        number, issued_s = self._tokens.get(beacon.token, (0, -math.inf))
        if peer and (message.link == peer.link.id or beacon.nonce == peer.link.nonce):
            peer.link.take(message.counter)
            peer.spend(self._now_s)
        elif self._now_s - issued_s <= _TOKEN_LIFE_S and number > (peer.hello_number if peer else 0):
            peer = self._open(node_id, key, message.counter, beacon)
        else:
            self._hello_wanted = True
            raise wire.Refused("stale_token")
        link = peer.link
        opening = message.link != link.id
        peer.hello_number = max(peer.hello_number, number)
        if message.counter < link.heard:
            raise wire.Refused("overtaken")
        self.counters["beacons"] += 1
        self._peers[node_id] = self._peers.pop(node_id)
        first = not link.heard
        link.heard = message.counter
        peer.claims = beacon.claims
        peer.heard_s = self._now_s
        peer.announced = beacon.waiting + (0 if opening else min(beacon.credit, link.credit))
        if not opening:
            link.confirm(beacon.seen)
            self._handle_in_turn(peer, message.counter)
        self._ask_store(peer, beacon, first)
        if opening or beacon.wants_reply:
            self._ack(peer)
        self._report(peer)

    def _handle_in_turn(self, peer: Peer, counter: int) -> None:
        """A beacon is handled once the chunks before it are durable. That tells the node which were lost."""
        if peer.link.queued <= peer.link.handled:
            peer.link.handled = counter
        else:
            self._work(peer.id).note_handled(peer.link.id, counter)

    def _open(self, node_id: str, key: bytes, counter: int, beacon: wire.Beacon) -> Peer:
        link = Link(self._ports.random_bytes(8), beacon.nonce, counter)
        if peer := self._peers.get(node_id):
            peer.spend(self._now_s)
            peer.link = link
            return peer
        if self._keys is None and len(self._peers) >= self._max_nodes:  # with keys, they bound the table
            oldest = next((name for name in self._peers if name != self._granted), None)
            if oldest is None:
                raise wire.Refused("flooding")
            del self._peers[oldest]
            self._batch.pop(oldest, None)
            self._with_result.discard(oldest)
            self.counters["evicted"] += 1
        self._peers[node_id] = Peer(node_id, key, link, beacon.claims)
        return self._peers[node_id]

    def _ask_store(self, peer: Peer, beacon: wire.Beacon, first: bool) -> None:
        if asked := set(beacon.asked) - set(peer.link.asked):
            work = self._work(peer.id)
            work.asked = (work.asked | asked) & set(beacon.asked)
        peer.link.asked = beacon.asked
        if peer.job and peer.job.result and peer.job.id == beacon.result_id:
            self.counters["results_confirmed"] += 1
            self._work(peer.id).confirmed = peer.job.id
            self._with_result.discard(peer.id)
            peer.job = None
            self._query_job(peer)
        elif self._takes_jobs(peer) and peer.job_unknown and (first or not peer.waiting):
            self._query_job(peer)

    def _on_chunk(self, node_id: str, message: wire.Message, chunk: wire.Chunk) -> None:
        peer = self._peers.get(node_id)
        if peer is None or message.link != peer.link.id:
            raise wire.Refused("no_link")
        peer.link.take(message.counter)
        peer.link.confirm(chunk.seen)
        if self._now_s > peer.chunks_until_s:
            raise wire.Refused("not_granted")
        work = self._work(node_id)
        if len(work.chunks) >= MAX_QUEUED_CHUNKS:
            raise wire.Refused("flooding")
        self.counters["chunks"] += 1
        peer.heard_s = self._now_s
        peer.link.queued = max(peer.link.queued, message.counter)
        work.note_handled(message.link, message.counter)
        work.is_job = self._takes_jobs(peer)
        work.add(chunk)
        if work.weight >= peer.waiting or len(work.chunks) >= _EAGER_CHUNKS or work.file_ends >= _EAGER_FILES:
            self._urgent = True

    def _on_stored(self, peer: Peer, work: Work, outcome: Outcome) -> None:
        link = peer.link
        link.credit += outcome.credit
        peer.bytes_stored += outcome.counts["bytes_stored"]
        advanced = work.link == link.id and work.handled > link.handled
        if advanced:
            link.handled = work.handled
        if outcome.counts["duplicate_chunks"]:
            link.drain()
        for entry in outcome.entries:
            link.note(entry)
        if work.find_job:
            self._on_job_found(peer, outcome)
        if outcome.counts["files_stored"]:
            peer.job_unknown = True
        if self._takes_jobs(peer) and peer.job_unknown and not peer.waiting:
            self._query_job(peer)
        if advanced or outcome.entries or work.find_job:
            self._ack(peer)
        if work.chunks or work.find_job:
            self._report(peer)

    def _takes_jobs(self, peer: Peer) -> bool:
        return self._ports.run_job is not None and peer.claims.compute_s > 0

    def _query_job(self, peer: Peer) -> None:
        work = self._work(peer.id)
        if not work.find_job:
            peer.job_queries += 1
        work.find_job = True
        work.start_job = not peer.waiting
        peer.job_unknown = not work.start_job
        self._urgent = True

    def _on_job_found(self, peer: Peer, outcome: Outcome) -> None:
        peer.job_queries = max(0, peer.job_queries - 1)
        if peer.job_queries:  # a newer answer is on its way
            return
        before = peer.job
        job = outcome.job
        peer.job = job
        if job and job.result:
            self._with_result.add(peer.id)
            self._send_result(peer)
        elif job and job != before and self._ports.run_job:
            self._ports.run_job(peer.id, job.id)

    def _result_pending(self, peer: Peer) -> bool:
        coming = self._takes_jobs(peer) and (peer.waiting > 0 or peer.job_unknown)
        return coming or peer.job is not None or peer.job_queries > 0

    def _send_result(self, peer: Peer) -> None:
        if peer.job and peer.job.result and self._now_s - peer.heard_s < _GONE_S:
            # Repeats may take a quarter of the air at most.
            period_s = max(_RESULT_S, 4 * len(peer.job.result.data) / peer.claims.rate_bytes_per_s)
            if self._now_s - peer.result_sent_s >= period_s:
                peer.result_sent_s = self._now_s
                self._send(peer, peer.job.result)

    def _ack(self, peer: Peer) -> None:
        link = peer.link
        leased = peer.id == self._granted and not self._store_failing and not link.draining
        peer.acked_s = self._now_s
        if leased:
            peer.chunks_until_s = self._now_s + _DRAIN_S
        ack = wire.Ack(
            link.nonce,
            self._time_ms(),
            link.heard,
            link.handled,
            link.credit,
            round(LEASE_S * 1e3) if leased else 0,
            self._store_failing,
            self._result_pending(peer),
            link.unconfirmed(),
        )
        self._send(peer, ack)

    def _send(self, peer: Peer, body: wire.Body) -> None:
        peer.link.sent += 1
        payload = wire.encode(peer.id, peer.key, wire.Message(peer.link.id, peer.link.sent, body))
        self._ports.publish(wire.topic(wire.DOWN_PREFIX, peer.id), payload, False)

    def _report(self, peer: Peer) -> None:
        peer.reported_s = self._now_s
        claims = peer.claims
        self._ports.report(
            NodeReport(
                peer.id,
                claims.site,
                peer.waiting,
                claims.rate_bytes_per_s,
                peer.bytes_stored,
                claims.compute_s,
                claims.deadline_s,
                claims.priority,
                self._result_pending(peer),
            )
        )
