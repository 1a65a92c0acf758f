import pytest

from sitl.broker import Mosquitto, find_mosquitto


@pytest.fixture
def needs_mosquitto():
    if not find_mosquitto():
        pytest.skip("mosquitto is not installed")


@pytest.fixture
def mosquitto(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
