import hmac
import re
import struct
from pathlib import Path

import pytest

from companion.collect import wire
from companion.errors import InputError
from companion.model.node import Site
from tests.collect.rig import Rig, file_id, make_node

ID, KEY = "well/3", bytes(range(32))
FILE = file_id("t.csv", b"t\n21.5\n")
TOKEN, NONCE, LINK, JOB = (bytes([byte]) * 8 for byte in b"\xb0\xc0\xd0\xe0")
CLAIMS = wire.Claims(Site(47.3977419, -8.5455938, 60, 2.5), 5000, 0.5, None, -1)
ENTRY = wire.Entry(FILE, wire.FileState.PARTIAL, ((0, 4),))
MESSAGES = {
    "beacon": wire.Message(wire.NO_ID, 1, wire.Beacon(0, TOKEN, NONCE, True, CLAIMS, 7, 0, asked=(FILE,))),
    "chunk": wire.Message(LINK, 2, wire.Chunk(1, FILE, 7, 0, "t.csv", b"t\n21")),
    "ack": wire.Message(LINK, 2, wire.Ack(NONCE, 61700, 1, 2, 4, 1500, False, True, (ENTRY,))),
    "result": wire.Message(LINK, 4, wire.Result(JOB, wire.JobStatus.DONE, b"ok")),
}


@pytest.fixture(scope="module")
def vectors():
    page = (Path(__file__).resolve().parents[2] / "docs/protocol.md").read_text()
    block = page.split("### Test vectors")[1].split("```")[1]
    return {name: bytes.fromhex(digits) for name, digits in re.findall(r"(\w+):(.+\n(?: .+\n)*)", block)}


def test_the_documented_hello_and_file_id(vectors):
    digest = wire.FileHash("t.csv")
    digest.update(b"t\n21.5\n")
    assert digest.file_id == FILE == vectors["file_id"]
    hello = wire.Hello(b"\xa0" * 4, TOKEN, 61500)
    assert wire.encode_hello(hello) == vectors["hello"]
    assert wire.decode_hello(vectors["hello"]) == hello


@pytest.mark.parametrize("name", MESSAGES)
def test_the_documented_messages(vectors, name):
    payload = vectors[name]
    assert wire.encode(ID, KEY, MESSAGES[name]) == payload
    assert wire.decode(ID, KEY, payload) == MESSAGES[name]
    assert payload[-16:] == hmac.digest(KEY, b"\x06well/3" + payload[:-16], "sha256")[:16]


@pytest.mark.parametrize("name", MESSAGES)
def test_any_flipped_bit_or_cut_is_refused(vectors, name):
    payload = vectors[name]
    flipped = [(int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload)) for bit in range(8 * len(payload))]
    for damaged in flipped + [payload[:length] for length in range(len(payload))]:
        with pytest.raises(wire.Refused):
            wire.decode(ID, KEY, damaged)


def test_the_largest_messages_fit():
    entries = [wire.Entry(FILE, wire.FileState.PARTIAL, tuple((2 * n, 2 * n + 1) for n in range(255)))]
    entries += [wire.Entry(FILE, wire.FileState.COMPLETE)] * 63
    for body in (
        wire.Chunk(0, FILE, wire.MAX_FILE_BYTES, 0, "n" * 255, bytes(wire.MAX_CHUNK_BYTES)),
        wire.Result(JOB, wire.JobStatus.DONE, bytes(wire.MAX_RESULT_BYTES)),
        wire.Ack(NONCE, 0, 0, 0, 0, 0, entries=tuple(entries)),
    ):
        assert wire.decode(ID, KEY, wire.encode(ID, KEY, wire.Message(LINK, 1, body))).body == body


@pytest.mark.parametrize("spelling", ["", "%2f", "%41", "a b", "%FF", "%00", "x" * 129, "a/b"])
def test_an_id_has_one_spelling_in_a_topic(spelling):
    with pytest.raises(wire.Refused):
        wire.id_in(wire.UP_PREFIX, wire.UP_PREFIX + spelling)


@pytest.mark.parametrize("node_id", ["", "a\0", "\ud800", "é" * 65])
def test_an_id_that_cannot_work_is_refused_by_name(node_id):
    with pytest.raises(InputError, match="the id"):
        wire.check_id(node_id)


def test_a_node_written_from_the_page_alone_is_served(tmp_path):
    node = make_node(tmp_path, "esp", 0, north_m=9000)
    rig = Rig(tmp_path, [node])

    def send(kind, link, counter, body):
        signed = bytes([1, kind]) + link + counter.to_bytes(4) + body
        rig.receiver.receive(
            "uavc/1/up/esp", signed + hmac.digest(node.key, b"\3esp" + signed, "sha256")[:16]
        )
        rig.run(0.1)
        return [payload for _, topic, payload in rig.down if topic == "uavc/1/down/esp"][-1]

    rig.run(0.1)
    claims = struct.pack(">iiiIfIIiQQ8x", 470_000_000, 80_000_000, 0, 50_000, 1000, 0, 2**32 - 1, 0, 7, 0)
    ack = send(2, bytes(8), 1, bytes(4) + rig.down[-1][2][6:14] + NONCE + b"\1" + claims)
    assert (ack[14:22], int.from_bytes(ack[42:44])) == (NONCE, 1500)
    ack = send(3, ack[2:10], 2, ack[10:14] + FILE + struct.pack(">II", 7, 0) + b"\5t.csv" + b"t\n21.5\n")
    assert ack[45:-16] == FILE + b"\1\0"
    assert rig.latest["esp"].bytes_waiting == 0
