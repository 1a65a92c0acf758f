import pytest

from companion.cli.main import main
from tests.collect.conftest import mosquitto, needs_mosquitto  # noqa: F401 (fixtures)
from tests.systemd.conftest import root  # noqa: F401 (a fixture)


@pytest.fixture
def aircraft(tmp_path, capsys):
    """Makes a config as the installer does, with an access point; `radio_port` adds a control radio."""

    def make(radio_port=None, broker_port=1883):
        config = tmp_path / "etc/companion.toml"
        assert main(["init", "--config", str(config), "--wifi-country", "DE"]) == 0
        text = config.read_text().replace("port = 1883", f"port = {broker_port}")
        radio = f'[control_radio]\nport = "{radio_port}"\nduty_cycle = 0.1\n' if radio_port else ""
        config.write_text(text + radio)
        (config.parent / "nodes.password").write_text("secret\n")
        capsys.readouterr()
        return config

    return make


@pytest.fixture
def provision(tmp_path, run, write):
    def call(config, *options, nodes="id,lat,lon,bytes\nwell/3,47.3977419,8.5455938,9000\n"):
        words = ["--nodes", write("nodes.csv", nodes), "--radius", 60, "--rate", 50_000, *options]
        return run("provision", "--config", config, "--out", tmp_path / "out", *words)

    return call
