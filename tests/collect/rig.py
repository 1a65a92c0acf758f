"""The real receiver, store and node code over the simulated air, with no sockets and no real time."""

import hashlib
import os
import sqlite3
from collections import deque

from companion.collect import wire
from companion.collect.batch import Work
from companion.collect.receiver import Ports, Receiver
from companion.collect.store import Store
from companion.model.geo import travel
from companion.model.node import Site
from sitl.air import Air
from sitl.nodes import SimulatedNode, check_store, make_payload
from sitl.propagation import Faults

LAT, LON = 47.0, 8.0
RATE = 5000


def make_node(folder, node_id="n1", size=50_000, north_m=0, rate=RATE, **options):
    key = hashlib.sha256(node_id.encode()).digest()
    site = Site(*travel(LAT, LON, 0, north_m), radius_m=50)
    node = SimulatedNode(node_id, site, 100, rate, folder / key.hex()[:8], key, **options)
    make_payload(node.folder, size, node_id)
    return node


def first_waiting(latest):
    return next((node for node in sorted(latest) if latest[node].bytes_waiting), None)


class Rig:
    def __init__(self, folder, nodes, seed=0, keyless=False, handler=None, **faults):
        self.nodes, self.handler = nodes, handler
        self.keys = None if keyless else {node.id: node.key for node in nodes}
        self.store = Store(folder / "store.sqlite", create=True)
        self.store._db.execute("PRAGMA synchronous = OFF")  # durability is tested on real processes
        self.time_s, self.north_m = 0.0, 0.0
        self.choose = first_waiting
        self.disk_full = False
        self.up, self.down, self.reports, self.grants = [], [], [], []  # each led by its time
        self.faults, self.seed = Faults(**faults), seed
        self._queue = deque()
        self.restart_nodes()
        self.restart_aircraft()

    def restart_nodes(self):
        self.air = Air(self.nodes, self._from_node, self.faults, self.seed)

    def restart_aircraft(self):
        self.latest, self.granted, self.jobs = {}, None, []
        run_job = (lambda *job: self.jobs.append(job)) if self.handler else None
        self.receiver = Receiver(self.keys, Ports(self._from_aircraft, self._report, os.urandom, run_job), 50)

    def run(self, seconds, until=lambda: False, speed_mps=0):
        for _ in range(round(seconds * 10)):
            self.time_s = round(self.time_s + 0.1, 6)
            self.north_m += speed_mps / 10
            self.air.update(self.time_s, *travel(LAT, LON, 0, self.north_m), 10)
            self.settle()
            if (granted := self.choose(self.latest)) != self.granted:
                self.granted = granted
                self.grants.append((self.time_s, granted))
            self.receiver.tick(self.time_s, self.granted)
            self.settle()
            if until():
                return True
        return False

    def finish(self, seconds=200):
        assert self.run(seconds, lambda: all(node.acknowledged_s for node in self.nodes))
        assert all(check_store(self.store.path, self.nodes).values())

    def settle(self):
        while self._queue or self.receiver.has_work or (self.jobs and self.handler != "stuck"):
            if self._queue:
                deliver, topic, payload = self._queue.popleft()
                deliver(topic, payload)
            elif self.receiver.has_work:
                self._store(self.receiver.take_batch())
            else:
                node, job = self.jobs.pop()
                files = [(file.name, self.store.content(file)) for file in self.store.files_of_job(job)]
                self.receiver.job_finished(node, wire.Result(job, wire.JobStatus.DONE, self.handler(files)))

    def held_bytes(self):
        return sum(len(self.store.content(file)) for file in self.store.files())

    def bodies(self, log, node, kind):
        mine = [(t, payload) for t, topic, payload in log if topic.endswith(wire.topic("/", node.id))]
        decoded = [(t, wire.decode(node.id, node.key or b"", payload).body) for t, payload in mine]
        return [(t, body) for t, body in decoded if isinstance(body, kind)]

    def _store(self, batch):
        self.store._db.execute(f"PRAGMA query_only = {self.disk_full}")
        try:
            outcomes = self.store.apply(batch)
        except sqlite3.Error:
            self.receiver.store_failed(batch)
        else:
            self.receiver.stored(batch, outcomes)

    def _report(self, report):
        self.latest[report.id] = report
        self.reports.append((self.time_s, report))

    def _from_node(self, topic, payload):
        self.up.append((self.time_s, topic, payload))
        self._queue.append((self.receiver.receive, topic, payload))

    def _from_aircraft(self, topic, payload, _retain):
        self.down.append((self.time_s, topic, payload))
        self._queue.append((self.air.from_aircraft, topic, payload))


def file_id(name, content):
    return hashlib.sha256(bytes([len(name.encode())]) + name.encode() + content).digest()[:16]


def put(store, node, name, content, upto=None, is_job=False):
    """Stores a file, or its first `upto` bytes, as the collector would."""
    identity, data = file_id(name, content), content[:upto]
    chunks = [
        wire.Chunk(0, identity, len(content), at, "" if at else name, data[at : at + 8192])
        for at in range(0, max(len(data), 1), 8192)
    ]
    return store.apply({node: Work(chunks=chunks, is_job=is_job)})[node]
