"""The access point and a Pi as a node, installed in a throwaway root."""

import configparser
import json
import os
import shutil
import subprocess

import pytest

from companion.errors import InputError
from companion.provision.wifi import (
    PROFILE_PATH,
    access_point_profile,
    new_wifi,
    node_addresses,
    node_profile,
)
from tests.systemd.installer import SYSTEMD, install, needs_root

ACCESS_POINT = ("--access-point", "--country", "de")


def profile(root):
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(root / PROFILE_PATH)
    return parser


def connect(root, interface="wlan0"):
    (root / "sys/class/net" / interface).mkdir(parents=True)
    (root / "sys/class/net" / interface / "operstate").write_text("up\n")


@needs_root
def test_the_access_point_has_a_fixed_channel_address_and_country_and_outlives_an_upgrade(root):
    connect(root, "wlan1")
    assert "nmcli connection up" in install(root, *ACCESS_POINT, "--channel=11")
    wifi = json.loads((root / "etc/uav-companion/wifi.json").read_text())
    found = profile(root)
    assert (found["wifi"]["mode"], found["wifi"]["channel"]) == ("ap", "11")
    assert (found["ipv4"]["address1"], found["wifi-security"]["psk"]) == ("10.77.0.1/16", wifi["password"])
    assert (root / PROFILE_PATH).stat().st_mode & 0o777 == 0o600
    assert (root / "etc/modprobe.d/uav-companion.conf").read_text().endswith("ieee80211_regdom=DE\n")
    assert not list((root / "opt").rglob("*.nmconnection"))

    connect(root)
    assert "connection up" not in install(root, "--access-point")
    assert profile(root) == found
    assert "already 11" in install(root, "--access-point", "--channel", "1", exit_code=2)
    assert "Kept the Wi-Fi profile" in install(root, "--uninstall")
    install(root, "--uninstall", "--take-wifi")
    assert not (root / PROFILE_PATH).exists()


@needs_root
def test_a_connection_in_use_is_not_cut_unasked_not_even_at_the_next_boot(root):
    connect(root)
    said = install(root, *ACCESS_POINT)
    assert "connection up" not in said
    assert profile(root)["connection"]["autoconnect"] == "false"
    said = install(root, "--access-point", "--take-wifi")
    assert profile(root)["wifi-security"]["psk"] in said  # or its owner would be locked out
    assert said.splitlines()[-1].endswith("nmcli connection up uav-companion")
    assert profile(root)["connection"]["autoconnect"] == "true"


@pytest.mark.skipif(not shutil.which("nmcli"), reason="nmcli is not installed")
def test_network_manager_reads_both_profiles_as_they_are_meant():
    wifi = new_wifi({"country": "DE", "ssid": "Feld 7", "password": r" a\b #;c=d"})
    for text in (access_point_profile(wifi), node_profile(wifi, "10.77.3.4")):
        command = ["nmcli", "--offline", "connection", "modify", "connection.id", "uav-companion"]
        read = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
        assert {"ssid=Feld 7", r"psk=\sa\\b #;c=d"} <= set(read.splitlines())
        plain = {line for line in text.splitlines() if not line.startswith(("#", "ssid", "psk"))}
        assert plain - set(read.splitlines()) == {"autoconnect=true"}  # the default, which it leaves out


@pytest.mark.parametrize(
    ("choices", "cure"),
    [
        ({"country": "Germany"}, "ISO 3166"),
        ({"country": "US", "channel": 13}, "1 to 11"),
        ({"ssid": "a\n[ipv4]"}, "plain text"),
        ({"password": "short"}, "8 to 63"),
        ({"address": "8.8.0.1"}, "private"),
        ({"interface": "../x"}, "nmcli device"),
    ],
)
def test_settings_that_cannot_work_are_refused(choices, cure):
    with pytest.raises(InputError, match=cure):
        new_wifi({"country": "DE"} | choices)


def test_each_node_keeps_an_address_of_its_own_outside_the_dhcp_range():
    wifi = new_wifi({"country": "DE"})
    names = [f"n{number}" for number in range(2000)]
    addresses = node_addresses(wifi, names)
    assert len(set(addresses.values())) == 2000
    assert all(text.startswith("10.77.") and text.split(".")[2] != "0" for text in addresses.values())
    assert node_addresses(wifi, names[:1000]).items() <= addresses.items()


@pytest.mark.parametrize(
    ("state", "scans"), [("disconnected", True), ("connected", False), ("connecting (configuring)", False)]
)
def test_a_node_scans_only_while_it_is_not_connected(tmp_path, state, scans):
    (tmp_path / "nmcli").write_text(f'#!/bin/sh\necho "$@" >>"$0.log"\necho "wifi:{state}"\n')
    (tmp_path / "sleep").write_text("#!/bin/sh\nexit 1\n")
    for name in ("nmcli", "sleep"):
        (tmp_path / name).chmod(0o755)
    subprocess.run([SYSTEMD / "keep-scanning"], env={"PATH": f"{tmp_path}:{os.defpath}"}, capture_output=True)
    assert ("device wifi rescan" in (tmp_path / "nmcli.log").read_text()) == scans
