import pwd

import pytest

from tests.systemd.installer import STAND_IN


@pytest.fixture
def root(tmp_path):
    (tmp_path / "python").write_text(STAND_IN)
    (tmp_path / "python").chmod(0o755)
    root = tmp_path / "a root"
    (root / "etc").mkdir(parents=True)
    broker = pwd.getpwnam("mosquitto")
    (root / "etc/passwd").write_text(f"mosquitto:x:{broker.pw_uid}:{broker.pw_gid}::/:/bin/false\n")
    (root / "etc/group").write_text(f"dialout:x:20:pi\nmosquitto:x:{broker.pw_gid}:\n")
    return root
