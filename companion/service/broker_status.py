"""The status as the broker can take it."""

import msgspec

# The installed Mosquitto disconnects whoever sends a packet over 16384 bytes. A topic takes up to 400.
MAX_STATUS_BYTES = 15_900
_MOST_UNHEARD = 10
_FIRST = ("receiving", "missed")


def for_broker(status_json: bytes) -> bytes:
    """Too large a status gives up route points and listed nodes. Its totals stay true."""
    if len(status_json) <= MAX_STATUS_BYTES:
        return status_json
    status = msgspec.json.decode(status_json)
    nodes = status["nodes"]
    points = (status["route"] or {}).get("points", [])
    nodes.sort(key=lambda node: [node["standing"] != standing for standing in _FIRST])
    del status.get("unheard", [])[_MOST_UNHEARD:]
    status_json = msgspec.json.encode(status)
    while len(status_json) > MAX_STATUS_BYTES and (nodes or len(points) > 2):
        if len(points) > max(2, 2 * len(nodes)):
            del points[1:-1:2]
        else:
            del nodes[len(nodes) * 3 // 4 :]
        status_json = msgspec.json.encode(status)
    return status_json
