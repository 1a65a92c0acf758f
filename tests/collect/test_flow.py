"""The sender on links that are not what the node claims."""

from itertools import groupby, pairwise

import pytest

from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.sender import Sender
from companion.errors import InputError
from tests.collect.rig import RATE, Rig, make_node


def sent_bytes(rig, node):
    return sum(len(chunk.data) for _, chunk in rig.bodies(rig.up, node, wire.Chunk))


@pytest.mark.parametrize("share", [0.02, 0.5, 0.8, 0.95, 40])
@pytest.mark.parametrize("queue_s", [0.3, 600])
def test_any_link_is_filled_and_nothing_is_sent_twice(tmp_path, share, queue_s):
    rate = round(50_000 * share) if share < 1 else 200_000
    node = make_node(tmp_path, size=20 * rate, rate=rate / share, true_rate_bytes_per_s=rate)
    rig = Rig(tmp_path, [node], queue_s=queue_s)
    rig.finish(21.5)
    assert sent_bytes(rig, node) == 20 * rate


def test_a_round_trip_of_three_seconds_repeats_nothing(tmp_path):
    node = make_node(tmp_path, size=200_000)
    rig = Rig(tmp_path, [node], delay_s=1.5)
    rig.finish(65)
    assert sent_bytes(rig, node) == 200_000


@pytest.mark.parametrize("claimed", [1000, 100_000])
def test_on_a_slow_link_the_stored_bytes_rise_twice_a_second(tmp_path, claimed):
    rig = Rig(tmp_path, [make_node(tmp_path, size=20_000, rate=claimed, true_rate_bytes_per_s=1000)])
    rig.finish()
    rises_s = [t for (_, old), (t, new) in pairwise(rig.reports) if new.bytes_stored > old.bytes_stored]
    assert max(after - before for before, after in pairwise(rises_s)) <= 0.501


@pytest.mark.parametrize("release", ["present", "0.1"])
def test_lost_last_chunks_are_found_by_a_beacon(tmp_path, release):
    node = make_node(tmp_path, size=5000)
    rig = Rig(tmp_path, [node])
    if release == "0.1":
        rig.receiver._handle_in_turn = lambda *_: None
    publish = rig.air._publish
    rig.air._publish = lambda topic, payload: (
        None if payload[1] == wire.Kind.CHUNK and 0.7 < rig.time_s < 1.6 else publish(topic, payload)
    )
    rig.finish(3 if release == "present" else 5.5)
    assert not rig.receiver.counters["duplicate_chunks"]


def test_a_slow_disk_is_not_taken_for_loss(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node])
    rig.run(2)
    store = rig._store
    writing = []
    rig._store = writing.append
    while not writing:
        rig.run(0.1)
    rig.receiver._next_batch_s = rig.receiver._now_s + 5
    rig.run(4)
    assert len(writing) == 1
    rig._store = store
    store(writing[0])
    rig.finish()
    assert sent_bytes(rig, node) == 50_000


def test_the_owners_cap_holds_and_lowers_the_claim(tmp_path):
    node = make_node(tmp_path, size=20_000)
    rig = Rig(tmp_path, [node])
    (station,) = rig.air._by_topic.values()
    claims = wire.Claims(node.site, RATE)
    station.sender = Sender(node.id, node.key, claims, station.folder, lambda size: bytes([7] * size), 1000)
    station.sender.offer(station.folder.scan())
    rig.finish()
    assert 19.5 < node.acknowledged_s < 21
    assert rig.latest[node.id].rate_bytes_per_s == 1000


@pytest.mark.parametrize("cap", [0, -1, float("nan")])
def test_a_cap_that_allows_nothing_is_refused(tmp_path, cap):
    node = make_node(tmp_path)
    with pytest.raises(InputError, match="greatest rate"):
        Sender(node.id, node.key, wire.Claims(node.site, RATE), Folder(node.folder), bytes, cap)


def test_a_node_that_repeats_what_has_arrived_gets_no_lease_until_its_queue_has_drained(tmp_path):
    node = make_node(tmp_path)
    rig = Rig(tmp_path, [node], queue_s=600)
    rig.run(3)
    (station,) = rig.air._by_topic.values()
    station.enqueue(station.sender._seal(rig.bodies(rig.up, node, wire.Chunk)[0][1]), upward=True)
    rig.down.clear()
    rig.finish(9)
    leased = [ack.lease_ms > 0 for _, ack in rig.bodies(rig.down, node, wire.Ack)]
    assert [state for state, _ in groupby(leased)][:3] == [True, False, True]
