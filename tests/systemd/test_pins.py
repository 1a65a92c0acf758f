"""The aircraft's pinned packages are the project's own dependencies, without the simulator's broker."""

import tomllib
from importlib.metadata import requires

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.systemd.installer import SYSTEMD


def test_the_pins_meet_every_onboard_dependency_and_hold_nothing_else():
    lines = (SYSTEMD / "pins.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    wanted = tomllib.loads((SYSTEMD.parent / "pyproject.toml").read_text())["project"]["dependencies"]
    direct = {canonicalize_name(need.name): need for need in map(Requirement, wanted) if need.name != "amqtt"}
    assert [name for name, need in direct.items() if pins.get(name, "0") not in need.specifier] == []
    indirect = {
        canonicalize_name(need.name)
        for name in pins
        for need in map(Requirement, requires(name) or [])
        if not need.marker or need.marker.evaluate({"extra": ""})
    }
    assert set(pins) == set(direct) | indirect
