import pytest

BOTH = ["built-in", pytest.param("real", marks=pytest.mark.ardupilot)]


@pytest.fixture(scope="session", params=BOTH)
def copter(request):
    """A binary for AircraftSetup: None, and then real ArduCopter."""
    return request.getfixturevalue("arducopter") if request.param == "real" else None


@pytest.fixture(scope="session", params=BOTH)
def plane(request):
    return request.getfixturevalue("arduplane") if request.param == "real" else None
