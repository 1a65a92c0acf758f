"""The control radio's frames, against the manual's vectors and the standard library's HMAC and CRC."""

import binascii
import hmac
import random
import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from hw.micropython.uavnode import frames
from hw.micropython.uavnode.wire import Claims, Signer

OWN = Signer(bytes(range(32)), "well/3")
CALLS = Signer(bytes(range(32, 64)))
NONCE = b"\xc0" * 4


def vectors(page):
    text = (Path(__file__).resolve().parents[2] / "docs" / page).read_text()
    block = text.split("# Test vectors")[1].split("```")[1]
    return {name: bytes.fromhex(digits) for name, digits in re.findall(r"(\w+):(.+\n(?: .+\n)*)", block)}


RADIO_VECTORS = vectors("control-radio.md")
CALL = RADIO_VECTORS["call"]
ANSWER = RADIO_VECTORS["answer"]


def test_the_documented_frames_follow_from_the_documented_rules():
    for frame, key, before, after in (
        (CALL, bytes(range(32, 64)), b"\0", b""),
        (ANSWER, bytes(range(32)), b"\6well/3", (1_800_000_000).to_bytes(4)),
    ):
        assert frame[-2:] == binascii.crc_hqx(frame[1:-2], 0xFFFF).to_bytes(2)
        assert frame[-10:-2] == hmac.digest(key, before + frame[2:-10] + after, "sha256")[:8]
    for verb in ("wake", "done"):
        code = hmac.digest(bytes(range(32)), b"\6well/3" + verb.encode() + NONCE, "sha256")[:4]
        assert code == RADIO_VECTORS[verb] == frames.order(OWN, verb.encode(), NONCE)


def test_the_documented_call_and_answer():
    call = frames.Call(1_800_000_001, 473_950_000, -85_400_000, 14, 7, 90)
    call.orders = [RADIO_VECTORS["wake"]]
    assert frames.encode_call(call, CALLS) == CALL
    assert vars(frames.decode_call(CALL[2:-2], CALLS)) == vars(call)
    call.orders *= frames.MAX_ORDERS
    assert len(frames.encode_call(call, CALLS)) == frames.MAX_CALL_BYTES < len(ANSWER) == frames.ANSWER_BYTES

    claims = Claims(473_977_419, -85_455_938, 60_000, 5000)
    vars(claims).update(height_mm=2500, compute_ms=500, priority=-1)
    assert frames.encode_answer(frames.Answer(NONCE, claims, 7, 3000), OWN, 1_800_000_000) == ANSWER
    answer = frames.decode_answer(ANSWER[2:-2], OWN, 1_800_000_000)
    assert (vars(answer.claims), answer.waiting, answer.start_ms) == (vars(claims), 7, 3000)
    assert frames.decode_answer(ANSWER[2:-2], OWN, 1_800_000_001) is None


def test_any_flipped_bit_is_caught_by_the_checksum_and_again_by_the_tag():
    for bit in range(8 * len(CALL)):
        damaged = (int.from_bytes(CALL) ^ 1 << bit).to_bytes(len(CALL))
        assert frames.Deframer().feed(damaged) == []
        assert damaged[2:-2] == CALL[2:-2] or frames.decode_call(damaged[2:-2], CALLS) is None


@given(
    st.lists(st.binary(max_size=60) | st.integers(1, 47).map(lambda size: ANSWER[:size]), max_size=5),
    st.integers(),
)
def test_frames_are_found_at_once_among_noise_and_stumps_however_the_stream_is_cut(gaps, seed):
    deframer = frames.Deframer()
    generator = random.Random(seed)
    for gap in gaps:
        stream = gap + CALL
        found = []
        while stream:
            size = generator.randint(1, 50)
            found += deframer.feed(stream[:size])
            stream = stream[size:]
        assert found == [CALL[2:-2]]
