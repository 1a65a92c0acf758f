import json
import re

import pytest

from companion.collect import wire
from companion.service.broker_status import for_broker
from tests.systemd.test_install import SYSTEMD

LIMIT = int(re.search(r"(?m)^max_packet_size (\d+)", (SYSTEMD / "mosquitto/mosquitto.conf").read_text())[1])
LONGEST_TOPIC = wire.topic(wire.STATUS_PREFIX, "/" * wire.MAX_ID_BYTES)


def status(count, points):
    standings = ["served"] * (count - 2) + ["missed", "receiving"]
    nodes = [{"id": f"{n:0128}", "standing": standing} for n, standing in enumerate(standings)]
    route = {"points": [[47.123456, 8.123456 + n] for n in range(points)]} if points else None
    return {"nodes_total": count, "nodes": nodes, "route": route}


@pytest.mark.parametrize(("count", "points"), [(200, 500), (200, 0), (40, 500)])
def test_the_largest_status_fits_the_installed_broker_and_keeps_what_matters(count, points):
    whole = status(count, points)
    payload = for_broker(json.dumps(whole).encode())
    assert LIMIT / 2 < len(payload) + len(LONGEST_TOPIC) + 7 <= LIMIT
    sent = json.loads(payload)
    assert (sent["nodes_total"], sent["nodes"][:2]) == (count, whole["nodes"][:-3:-1])
    if points:
        assert [sent["route"]["points"][end] for end in (0, -1)] == whole["route"]["points"][:: points - 1]


def test_a_status_that_fits_is_sent_as_it_is():
    payload = json.dumps(status(20, 50)).encode()
    assert for_broker(payload) is payload
