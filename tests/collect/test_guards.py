"""Wrong keys, replays, floods and junk, fed to the protocol's two sides."""

import hmac
import random
from dataclasses import replace

from companion.collect import wire
from companion.collect.folder import Folder
from companion.collect.receiver import MAX_QUEUED_CHUNKS
from companion.collect.sender import Sender
from tests.collect.rig import Rig, make_node


def newest_token(rig):
    return wire.decode_hello([p for _, topic, p in rig.down if topic == wire.HELLO_TOPIC][-1]).token


def send(rig, node_id, key, link, counter, body):
    payload = wire.encode(node_id, key, wire.Message(link, counter, body))
    rig.receiver.receive(wire.topic(wire.UP_PREFIX, node_id), payload)


def beacon(rig, node):
    return wire.Beacon(0, newest_token(rig), b"12345678", True, wire.Claims(node.site, 1000), 10**9, 0)


def replay_up(rig, recorded):
    rig.reports.clear()
    for _, topic, payload in recorded:
        rig.receiver.receive(topic, payload)
    assert not rig.reports
    assert not rig.receiver.has_work


def test_a_wrong_missing_or_borrowed_key_is_never_heard(tmp_path):
    nodes = [make_node(tmp_path, name) for name in ("wrong", "keyless", "stranger", "borrower", "lender")]
    rig = Rig(tmp_path, nodes)
    del rig.keys["stranger"]
    nodes[0].key, nodes[1].key, nodes[3].key = bytes(range(32)), None, nodes[4].key
    rig.restart_nodes()
    rig.run(3)
    assert set(rig.latest) == {"lender"}
    assert rig.receiver.counters["bad_tag"] >= 3
    assert rig.receiver.counters["unknown_node"] >= 1


def test_without_keys_a_keyless_node_is_served(tmp_path):
    node = make_node(tmp_path, size=3000)
    node.key = None
    Rig(tmp_path, [node], keyless=True).finish()


def test_a_nodes_messages_cannot_be_replayed_even_across_restarts(tmp_path):
    rig = Rig(tmp_path, [make_node(tmp_path, size=10_000)])
    rig.finish()
    recorded = list(rig.up)
    replay_up(rig, recorded)
    rig.restart_nodes()
    rig.run(1)
    replay_up(rig, recorded)
    recorded = list(rig.up)
    rig.restart_aircraft()
    rig.receiver.tick(0.0, "n1")
    replay_up(rig, recorded)
    rig.run(1)
    replay_up(rig, recorded)


def test_the_aircrafts_messages_cannot_be_replayed_even_across_restarts(tmp_path):
    node = make_node(tmp_path, size=500_000)
    rig = Rig(tmp_path, [node])
    rig.run(3)
    recorded, rig.choose = list(rig.down), lambda _: None
    assert any(ack.lease_ms for _, ack in rig.bodies(recorded, node, wire.Ack))
    for restart in (lambda: None, rig.restart_aircraft, rig.restart_nodes):
        restart()
        rig.run(2)
        rig.up.clear()
        for _, topic, payload in recorded:
            rig.air.from_aircraft(topic, payload)
            rig.run(0.1)
        assert not rig.bodies(rig.up, node, wire.Chunk)


def test_a_forged_acknowledgement_is_ignored(tmp_path):
    node = make_node(tmp_path)
    folder = Folder(node.folder)
    sender = Sender(node.id, node.key, wire.Claims(node.site, 1000), folder, lambda size: b"n" * size)
    sender.offer(offers := folder.scan())
    entries = tuple(wire.Entry(offer.file_id, wire.FileState.COMPLETE) for offer in offers)
    message = wire.Message(b"linklink", 1, wire.Ack(b"n" * 8, 0, 0, 0, 0, 1000, entries=entries))
    sender.receive(0, sender.down_topic, wire.encode(node.id, bytes(range(32)), message))
    assert (sender.waiting, sender.granted(0)) == (50_000, False)
    sender.receive(0, sender.down_topic, wire.encode(node.id, node.key, message))
    assert (sender.waiting, sender.granted(0)) == (0, True)


def test_a_beacon_held_back_too_long_opens_no_link(tmp_path):
    node = make_node(tmp_path, north_m=5000)
    rig = Rig(tmp_path, [node])
    rig.run(1)
    old = beacon(rig, node)
    rig.run(11)
    send(rig, node.id, node.key, wire.NO_ID, 1, old)
    assert not rig.reports
    assert rig.receiver.counters["stale_token"] == 1


def test_floods_with_and_without_a_key_do_not_slow_an_honest_node(tmp_path):
    honest, flooder = make_node(tmp_path, "a", 20_000), make_node(tmp_path, "z", north_m=5000)
    rig = Rig(tmp_path, [honest, flooder])
    rig.run(0.1)
    body, counter = beacon(rig, flooder), 0
    while not honest.acknowledged_s and rig.time_s < 10:
        for _ in range(50):
            counter += 2
            send(rig, "z", flooder.key, wire.NO_ID, counter, body)
            link = rig.receiver._peers["z"].link.id
            send(rig, "z", flooder.key, link, counter + 1, wire.Chunk(0, bytes(16), 9, 0, "junk", b"x"))
            send(rig, "a", flooder.key, link, counter, body)
            rig.receiver.receive(wire.UP_PREFIX + "a", bytes(wire.MAX_MESSAGE_BYTES + 1))
        rig.run(0.1)
    assert honest.acknowledged_s < 4.6
    assert {file.node for file in rig.store.files()} == {"a"}
    assert sum(report.id == "z" for _, report in rig.reports) < 140
    for name in ("flooding", "not_granted", "bad_tag", "oversized"):
        assert rig.receiver.counters[name] > 1500


def test_the_granted_nodes_queue_is_bounded(tmp_path):
    node = make_node(tmp_path, north_m=5000)
    rig = Rig(tmp_path, [node])
    rig.run(0.1)
    send(rig, node.id, node.key, wire.NO_ID, 1, beacon(rig, node))
    rig.run(0.1)
    link = rig.receiver._peers[node.id].link.id
    for counter in range(2, 2000):
        send(rig, node.id, node.key, link, counter, wire.Chunk(0, bytes(16), 10**6, 2 * counter, "", b"x"))
    assert len(rig.receiver.take_batch()[node.id].chunks) == MAX_QUEUED_CHUNKS


def test_invented_ids_fill_no_table_and_leave_the_granted_node_alone(tmp_path):
    node = make_node(tmp_path, "a", 10_000)
    node.key = None
    rig = Rig(tmp_path, [node], keyless=True)
    rig.run(0.5)
    for round_number in range(25):
        body = replace(beacon(rig, node), asked=(bytes(16),))
        for number in range(80):
            send(rig, f"z{round_number}-{number}", b"", wire.NO_ID, 1, body)
        assert len(rig.receiver._peers) <= 50
        assert len(rig.receiver._batch) <= 50
        rig.run(0.1)
    assert node.acknowledged_s < 2.6


def mutate(generator, payload):
    data = bytearray(payload)
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(min(len(data), 160) + 1)
        choice = generator.random()
        if choice < 0.7:
            data[at : at + 1] = [generator.choice([0, 1, 2, 127, 128, 255, generator.randrange(256)])]
        elif choice < 0.85:
            del data[at:]
        else:
            data[at:at] = generator.randbytes(generator.randint(1, 20))
    return bytes(data)


def test_fuzzed_messages_with_valid_tags_crash_neither_side(tmp_path):
    """The tag and the counter are made good after each mutation, so the junk gets past them."""
    node = make_node(tmp_path, size=20_000, compute_s=0.1)
    rig = Rig(tmp_path, [node], handler=lambda _: b"result", loss=0.2)
    rig.run(8)
    samples = [(topic, payload) for _, topic, payload in rig.up + rig.down]
    generator = random.Random(7)
    sender = next(iter(rig.air._near)).sender
    rig.choose = lambda _: node.id
    for number in range(20_000):
        topic, payload = generator.choice(samples)
        link = rig.receiver._peers[node.id].link
        counter = min(max(link.newest, sender._seen) + 1, 2**31)
        signed = payload[:2] + link.id + counter.to_bytes(4) + mutate(generator, payload[14:-16])
        tag = hmac.digest(node.key, b"\x02n1" + signed, "sha256")[:16]
        junk = signed + tag if number % 8 else mutate(generator, payload)
        rig.receiver.receive(topic if number % 16 else mutate(generator, topic.encode()).decode("l1"), junk)
        sender.receive(rig.time_s, topic, junk)
        if number % 40 == 0:
            rig.run(0.1)
    assert rig.receiver.counters["malformed"] > 3000
    assert rig.receiver.counters["chunks"] > 1000
    assert rig.receiver.counters["beacons"] > 200
    originals = {path.name: path.read_bytes() for path in node.folder.glob("samples*")}
    assert all(rig.store.content(f) == originals[f.name] for f in rig.store.files() if f.complete)
