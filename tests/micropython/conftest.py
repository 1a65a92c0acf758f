import pytest

from sitl.broker import find_mosquitto
from tests.micropython.bench import MICROPYTHON


@pytest.fixture(autouse=True)
def _needs_micropython_and_mosquitto():
    if not MICROPYTHON:
        pytest.skip("MicroPython 1.23 or later is not on PATH; conda-forge has it")
    if not find_mosquitto():
        pytest.skip("mosquitto is not installed")
