import pytest

from sitl.ardupilot import find_binary


def _real(kind):
    binary = find_binary(kind)
    if binary is None:
        pytest.skip(f"ardu{kind} is not on PATH, and ARDU{kind.upper()} does not name it")
    return binary


@pytest.fixture(scope="session")
def arducopter():
    return _real("copter")


@pytest.fixture(scope="session")
def arduplane():
    return _real("plane")


BOTH = ["built-in", pytest.param("real", marks=pytest.mark.ardupilot)]


@pytest.fixture(scope="session", params=BOTH)
def copter(request):
    """A binary for AircraftSetup: None, and then real ArduCopter."""
    return _real("copter") if request.param == "real" else None


@pytest.fixture(scope="session", params=BOTH)
def plane(request):
    return _real("plane") if request.param == "real" else None
