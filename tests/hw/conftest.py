from tests.sitl.conftest import copter, plane  # noqa: F401
