from tests.sim.conftest import copter, plane  # noqa: F401
