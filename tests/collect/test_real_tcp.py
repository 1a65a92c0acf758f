"""A node's own process, real Mosquitto and the kernel's TCP, on a shaped link."""

import asyncio

import pytest

from companion.errors import InputError
from sitl.network.hover import upload
from sitl.network.namespaces import on_the_aircraft, why_unavailable
from sitl.network.radio import network_radio
from sitl.nodes import check_store
from sitl.propagation import Faults
from tests.collect.rig import make_node

needs_network = pytest.mark.skipif(why_unavailable() is not None, reason=why_unavailable() or "")


def uploaded(folder, node, faults, rate_at):
    with on_the_aircraft(), network_radio([node], faults, 0, folder) as radio:
        done = asyncio.run(asyncio.wait_for(upload(radio, folder / "store.sqlite", rate_at), 120))
    assert check_store(folder / "store.sqlite", [node]) == {node.id: True}
    return done, radio.sent_bytes[node.id]


@needs_network
def test_a_link_at_half_the_claim_behind_a_deep_queue_carries_each_byte_once(tmp_path):
    node = make_node(tmp_path, size=1_000_000, rate=400_000)
    done, sent_bytes = uploaded(tmp_path, node, Faults(queue_s=5), lambda _: 200_000)
    assert done.duplicate_chunks == 0
    assert 1_000_000 < sent_bytes <= 1_150_000
    assert done.duration_s > 4.5  # so the link was shaped


@needs_network
def test_a_connection_that_a_fade_has_stalled_is_replaced_despite_loss(tmp_path):
    node = make_node(tmp_path, size=200_000, rate=2500)
    done, _ = uploaded(tmp_path, node, Faults(loss=0.05), lambda time_s: 0 if 0.5 < time_s < 5 else 100_000)
    assert "the connection stalled" in (tmp_path / "node-1.log").read_text()
    assert done.duration_s < 60  # at the claimed rate it would take 80 s


def test_the_network_is_never_laid_on_the_computers_own(tmp_path):
    radio = network_radio([], Faults(), 0, tmp_path)
    with pytest.raises(InputError, match="on_the_aircraft"), radio:
        pass
