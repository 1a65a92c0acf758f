import math
import sys
import tomllib
from types import SimpleNamespace

import pytest

from companion.power.settings import SensorSection
from sitl.i2c import Rig

CONFIG = '# mine\n[power]\nsource = "ads1115"\ngain = 1.0  # from the shop\n\n[other]\ngain = 7\n'


@pytest.fixture
def session(tmp_path, monkeypatch, command):
    """Each answer is the true current at that moment, and what the user types."""
    config = tmp_path / "config.toml"
    config.write_text(CONFIG)
    rig = Rig(SensorSection(source="ads1115"))
    rig.clock.reach(math.inf)
    monkeypatch.setattr("companion.cli.commands.calibrate.SystemBus", lambda number: rig.bus)
    monkeypatch.setattr("companion.cli.commands.calibrate.SystemClock", lambda: rig.clock)

    def run(*answers):
        waiting = iter(answers)

        def readline():
            current_a, typed = next(waiting, (0, ""))
            rig.feed(rig.clock.now_s(), current_a, 16)
            rig.clock.sleep(1)
            return typed

        monkeypatch.setattr(sys, "stdin", SimpleNamespace(readline=readline))
        return command("calibrate", "--config", config, "--write")

    return SimpleNamespace(run=run, rig=rig, config=config)


@pytest.mark.parametrize("gain", [1.06, -0.95])
def test_calibration_undoes_offset_gain_and_reversal(session, gain):
    session.rig.gain, session.rig.offset_a = gain, -1.4
    assert session.run((0.4, "0,4\n"), (15, "lots\n"), (15, "15 A\n"))[0] == 0
    text = session.config.read_text()
    section = SensorSection(**tomllib.loads(text)["power"])
    assert section.calibrated_a(25 * gain - 1.4) == pytest.approx(25, abs=0.02)
    assert text.endswith("  # from the shop\n\n[other]\ngain = 7\n")


def test_the_load_may_be_skipped(session):
    session.rig.offset_a = 0.8
    _, result = session.run((0, "\n"), (0, "\n"))
    assert (result["zero_a"], result["gain"]) == (pytest.approx(0.8, abs=0.01), 1)


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ([(0, "\n"), (0, "10\n")], "passes through"),
        ([(0, "\n"), (0.3, "0.3\n")], "too little"),
        ([(0, "\n"), (40, "40\n")], "range"),
        ([(0, "\n")], "input ended"),
    ],
)
def test_a_bad_calibration_leaves_the_config_alone(session, answers, words):
    code, error = session.run(*answers)
    assert (code, words in error, session.config.read_text()) == (2, True, CONFIG)


def test_a_missing_chip_is_named(session):
    session.rig.bus.devices.clear()
    assert "no ads1115 at 0x48 on bus 1 answers" in session.run((0, "\n"))[1]
