import socket

import pytest

from tests.doctor.bench import Bench
from tests.sitl.conftest import copter, plane  # noqa: F401


@pytest.fixture
def bench(tmp_path, capsys):
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        made = Bench(tmp_path, no_broker.getsockname()[1])
        capsys.readouterr()
        yield made
