"""`companion provision`, and what the installer and the doctor make of a Pi's folder."""

import json
import shutil
import subprocess

import pytest

from companion.collect.keys import read_keys
from companion.doctor.account import Account
from companion.doctor.network import check_network
from companion.doctor.node import examine_node
from companion.provision.wifi import PROFILE_PATH
from companion.service.config import read_config
from tests.systemd.installer import install, needs_root


def node_json(folder):
    return json.loads((folder / "node.json").read_text())


def put(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_each_board_gets_its_own_key_place_and_address_and_keeps_them(
    tmp_path, aircraft, provision, examples
):
    config = aircraft()
    nodes = "Name;Lat;Lon;Range\n../Pé;47,5;8,25;\nb;-33,9;151,2;80\n"
    code, result = provision(config, "--sensor", examples / "sensor.py", nodes=nodes)
    assert (code, result["added"]) == (0, ["../Pé", "b"])
    folders = sorted((tmp_path / "out").iterdir())
    first, second = map(node_json, folders)
    wifi = json.loads((config.parent / "wifi.json").read_text())
    assert [first[name] for name in ("id", "lat", "lon", "radius_m")] == ["../Pé", 47.5, 8.25, 60]
    assert [second[name] for name in ("radius_m", "host", "username", "password")] == [
        80,
        "10.77.0.1",
        "nodes",
        "secret",
    ]
    assert {node["id"]: bytes.fromhex(node["key"]) for node in (first, second)} == read_keys(
        config.parent / "keys.json"
    )
    assert first["wifi"]["password"] == wifi["password"]
    assert first["wifi"]["address"] != second["wifi"]["address"]
    assert {"main.py", "sensor.py", "uavnode"} < {path.name for path in folders[0].iterdir()}
    assert folders[0].stat().st_mode & 0o077 == (folders[0] / "node.json").stat().st_mode & 0o077 == 0
    assert provision(config, nodes="id,lat,lon,radius_m\nb,-33.9,151.2,80\n")[1]["added"] == []
    assert node_json(folders[1]) == second


def test_a_switched_pi_gets_a_folder_for_itself_and_one_for_its_board(tmp_path, aircraft, provision):
    config = aircraft("/dev/ttyUSB0")
    assert provision(config, "--kind", "pi", "--switched-by", "pico")[0] == 0
    pi, board = (node_json(tmp_path / "out/well%2F3" / name) for name in ("pi", "board"))
    assert (pi["key"], board["switch"]["bytes"], board["start_s"]) == (board["key"], 9000, 45)
    assert board["radio"]["call_key"] == (config.parent / "call.key").read_text().strip()
    assert "radio" not in pi


@pytest.mark.parametrize(
    ("options", "nodes", "cure"),
    [
        ([], "id,lat,lon\na,1,2\nA,3,4\n", "share a folder"),
        ([], "id,lat,lon,height_m\na,1,2,0\nb,3,4,20000\n", "height_m is 20000"),
        ([], "id,lat,lon\nmine,1,2\n", "not this node's folder"),
        (["--kind", "pi", "--radio-port", "/dev/serial0"], "id,lat,lon\na,1,2\n", "[control_radio]"),
        (["--username", "other"], "id,lat,lon\na,1,2\n", "--password-file"),
    ],
)
def test_bad_input_leaves_no_key_and_no_folder(tmp_path, aircraft, provision, options, nodes, cure):
    config = aircraft()
    put(tmp_path, {"out/mine/notes.txt": "mine"})
    code, message = provision(config, *options, nodes=nodes)
    assert (code, cure in message) == (2, True), message
    assert read_keys(config.parent / "keys.json") == {}
    assert [path.name for path in (tmp_path / "out").rglob("*")] == ["mine", "notes.txt"]


@needs_root
def test_a_pi_becomes_a_node_that_the_doctor_passes(tmp_path, aircraft, provision, root):
    outbox = root / "var/lib/uav-companion/outbox"
    provision(aircraft("/dev/ttyUSB0"), "--kind", "pi", "--radio-port", "/dev/null", "--folder", outbox)
    put(root, {"sys/class/net/wlan0/operstate": "up\n"})
    folder = tmp_path / "out/well%2F3"
    assert "--take-wifi" in install(root, "--node", folder, exit_code=2)
    assert "nmcli connection up" not in install(root, "--node", folder, "--take-wifi")
    settings = root / "etc/uav-companion/node.json"
    assert (settings.stat().st_mode & 0o777, outbox.stat().st_mode & 0o7777) == (0o640, 0o2770)
    assert not (root / "etc/mosquitto").exists()
    assert "as a node" in install(root)

    shutil.copytree("/usr/lib/systemd/system", root / "usr/lib/systemd/system", symlinks=True)
    units = sorted((root / "etc/systemd/system").glob("*.service"))
    assert [unit.name for unit in units] == ["uav-companion-node.service", "uav-companion-scan.service"]
    verify = ["systemd-analyze", "verify", f"--root={root}", "--man=no", "--recursive-errors=no", *units]
    assert subprocess.run(verify, capture_output=True, text=True).stderr == ""

    def faults():
        return {found.name: found.detail for found in examine_node(settings, root) if found.status != "ok"}

    shutil.chown(outbox, 0, 0)  # the node's user cannot enter the test's folder
    assert set(faults()) == {"service", "scanning"}
    (root / "run/systemd/units").mkdir(parents=True)
    for unit in units:
        (root / "run/systemd/units" / f"invocation:{unit.name}").symlink_to("0" * 32)
    put(root, {"sys/class/rfkill/rfkill0/type": "wlan\n", "sys/class/rfkill/rfkill0/soft": "1\n"})
    assert faults() == {}
    (root / PROFILE_PATH).write_text((root / PROFILE_PATH).read_text().replace("autoconnect-retries=0", ""))
    assert faults() == {"wifi": "its profile does not keep trying to join"}
    install(root, "--purge", "--take-wifi")
    assert not list((root / "etc").rglob("*uav-companion*"))


def test_the_doctor_names_each_fault_of_the_access_point_and_the_control_radio(tmp_path, aircraft, run):
    config = read_config(aircraft(tmp_path / "radio"))
    profile = tmp_path / PROFILE_PATH

    def found(name):
        findings = check_network(config, Account.of_service(tmp_path / "none"), tmp_path)
        return next(f"{finding.status}: {finding.detail}" for finding in findings if finding.name == name)

    assert found("access point") == "fail: NetworkManager has no profile for it"
    assert "key is missing" in found("control radio")
    profile.parent.mkdir(parents=True)
    run("init", "--config", config.path, "--wifi-profile", profile)
    sound = profile.read_text()
    for files, expected in (
        ({}, "fail: there is no wlan0"),
        ({"sys/class/net/wlan0/operstate": "up"}, "fail: wlan0 is not up at 10.77.0.1"),
        ({"proc/net/fib_trie": "  |-- 10.77.0.1\n     /32 host LOCAL\n"}, "ok: uav-companion on channel 6"),
        ({"sys/module/cfg80211/parameters/ieee80211_regdom": "00"}, "warn: the system started with"),
        ({"sys/class/rfkill/r/type": "wlan", "sys/class/rfkill/r/soft": "1"}, "fail: Wi-Fi is switched off"),
        ({PROFILE_PATH: sound.replace("channel=6", "channel=1")}, "fail: its profile differs"),
        (
            {PROFILE_PATH: sound.replace("autoconnect=true", "autoconnect=false")},
            "fail: it is set up, but left",
        ),
    ):
        put(tmp_path, files)
        assert found("access point").startswith(expected)
    assert found("control radio").endswith("radio is missing")
    (tmp_path / "radio").touch()
    assert found("control radio").endswith("a call each 1.0 s, with 8 slots for answers")


def test_a_settings_file_stands_in_for_the_nodes_options_and_never_beside_them(
    tmp_path, aircraft, provision, run
):
    provision(aircraft(), "--kind", "pi")
    path = tmp_path / "out/well%2F3/node.json"
    assert run("node", "--settings", path, "--check") == (0, {"id": "well/3"})
    code, result = run("doctor", "--config", path)
    assert (code, [check["name"] for check in result["checks"][:3]]) == (3, ["settings", "folder", "service"])
    assert "lat is given beside --settings" in run("node", "--settings", path, "--lat", 1)[1]
    path.write_text(json.dumps(node_json(path.parent) | {"folder": ".."}))
    assert "would be sent" in run("node", "--settings", path)[1]
