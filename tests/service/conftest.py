import contextlib

import pytest

from sitl.broker import find_mosquitto
from tests.service.flight import HOLDING, SLOWING, Flight
from tests.service.wire import PAUSE
from tests.sitl.conftest import copter, plane  # noqa: F401 (fixtures)


@pytest.fixture
def prepare(tmp_path):
    """Gives a `Flight` that stands on the ground, with no service running yet."""
    if not find_mosquitto():
        pytest.skip("mosquitto is not installed")
    with contextlib.ExitStack() as stack:
        yield lambda *nodes, **options: stack.enter_context(Flight(tmp_path, nodes, **options))


@pytest.fixture
def slowed(prepare):
    """Gives a flight in which the service holds the speed down, with a transfer under way."""

    def fly(*more_nodes, node=SLOWING, **options):
        flight = prepare(node, *more_nodes, **options)
        flight.take_off()
        flight.until(lambda: flight.north_m > node.stretches[0][0] + 3)
        flight.until_speed(0.3, 4)
        assert 0 < flight.stored_bytes() < flight.offered_bytes
        return flight

    return fly


@pytest.fixture(params=["slowed", "paused"])
def held(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def paused(prepare):
    """Gives a flight that the service has paused, with a transfer under way."""

    def fly(*more_nodes, node=HOLDING, **options):
        flight = prepare(node, *more_nodes, **options)
        flight.take_off()
        flight.until(lambda: flight.north_m > 23 and flight.wire.since(0, PAUSE))
        flight.until_speed(0, 0.15)
        assert flight.wire.since(0, PAUSE)[-1].value == 0
        assert 0 < flight.stored_bytes() < flight.offered_bytes
        return flight

    return fly
