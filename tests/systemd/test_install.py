"""The installer in a throwaway root, and what it installs.

Only the Python environment is stood in for, by the one that runs the tests. With TEST_DOWNLOADS=1 the real
one is built too, and the wheels for the Pi are fetched.
"""

import asyncio
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager

import aiomqtt
import pytest

from companion.collect import wire
from companion.doctor.examine import examine
from companion.service.config import read_config
from tests.hw.scripted import Scripted, Wire
from tests.hw.watch import in_loop
from tests.systemd.installer import MOSQUITTO, SYSTEMD, install, needs_root

UNIT = "etc/systemd/system/uav-companion.service"
CONFIG = "etc/uav-companion/companion.toml"

pytestmark = needs_root
downloads = pytest.mark.skipif(not os.environ.get("TEST_DOWNLOADS"), reason="set TEST_DOWNLOADS=1 to use pip")


def contents(root, *folders):
    files = (path for folder in folders for path in (root / folder).rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def kept(root):
    return contents(root, "etc/uav-companion", "etc/mosquitto/uav-companion", "var/lib")


def use(root):
    """What an owner leaves behind."""
    (root / "var/lib/uav-companion/data.sqlite").write_text("readings")
    for name in (CONFIG, "etc/mosquitto/uav-companion/acl"):
        with (root / name).open("a") as file:
            file.write("# mine\n")


def test_an_install_has_its_own_user_who_can_read_but_not_change_its_secrets(root):
    install(root)
    uid, gid = map(int, re.search(r"uav-companion:x:(\d+):(\d+)", (root / "etc/passwd").read_text()).groups())
    groups = (root / "etc/group").read_text()
    assert "dialout:x:20:pi,uav-companion" in groups
    assert re.search(r"i2c:x:\d+:uav-companion", groups)
    for name, expected in {
        "var/lib/uav-companion": (uid, gid, 0o750),
        "etc/uav-companion": (0, gid, 0o750),
        "etc/uav-companion/keys.json": (0, gid, 0o640),
        "etc/uav-companion/aircraft.password": (0, gid, 0o640),
        "etc/uav-companion/nodes.password": (0, 0, 0o600),
    }.items():
        found = (root / name).stat()
        assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == expected, name
    config = tomllib.loads((root / CONFIG).read_text())
    assert (config["state_dir"], config["autopilot"]["url"]) == ("/var/lib/uav-companion", "/dev/serial0")
    assert (root / "etc/systemd/system/multi-user.target.wants/uav-companion.service").is_symlink()
    password = (root / "etc/uav-companion/nodes.password").read_text().strip()
    assert len(password) == 32
    assert password not in (root / "etc/mosquitto/uav-companion/passwd").read_text()


def test_an_upgrade_replaces_only_the_program_and_a_failed_one_nothing(root):
    install(root)
    use(root)
    (root / "etc/uav-companion/requirements.txt").write_text("my-handler\n")
    before, first = kept(root), (root / "opt/uav-companion").resolve()
    assert "nothing was replaced" in install(root, exit_code=2, PIP_EXIT="1")
    assert list(first.parent.iterdir()) == [first] == [(root / "opt/uav-companion").resolve()]

    said = install(root, "--url", "/dev/ttyACM0")
    second = (root / "opt/uav-companion").resolve()
    assert list(second.parent.iterdir()) == [second] != [first]
    assert "requirements.txt" in (second / "bin/pip.log").read_text()
    assert kept(root) == before
    assert "stays as it is" in said
    assert "restart mosquitto" not in said
    assert said.index("systemctl stop uav-companion") < said.index("systemctl start uav-companion")

    (root / CONFIG).write_text("version = 99\n")
    assert "newer than this program" in install(root, exit_code=2)
    assert (root / "opt/uav-companion").resolve() == second


def test_uninstalling_keeps_config_and_data_and_purging_still_keeps_data(root):
    install(root, "--mavlink-router")
    use(root)
    before = kept(root)
    install(root, "--uninstall")
    assert kept(root) == before
    assert not [path for path in root.rglob("*") if path.is_symlink()]
    assert not contents(root, "opt", "usr", "etc/systemd", "etc/mavlink-router", "etc/udev")
    install(root)
    assert kept(root) == before
    assert (root / "etc/mosquitto/conf.d/uav-companion.conf").is_file()
    for _ in range(2):
        assert "Kept the collected data" in install(root, "--purge")
        assert list(kept(root)) == [root / "var/lib/uav-companion/data.sqlite"]
        assert "uav-companion" not in (root / "etc/passwd").read_text() + (root / "etc/group").read_text()


def test_a_pi_5_gets_its_gpio_port(root):
    (root / "proc/device-tree").mkdir(parents=True)
    (root / "proc/device-tree/model").write_bytes(b"Raspberry Pi 5 Model B Rev 1.0\0")
    install(root)
    assert tomllib.loads((root / CONFIG).read_text())["autopilot"]["url"] == "/dev/ttyAMA0"


def test_the_config_listens_where_the_router_endpoint_sends(root):
    install(root, "--mavlink-router")
    endpoint = (root / "etc/mavlink-router/config.d/uav-companion.conf").read_text()
    address = ":".join(re.search(r"Address = (\S+)\nPort = (\d+)", endpoint).groups())
    assert tomllib.loads((root / CONFIG).read_text())["autopilot"]["url"] == f"udpin:{address}"


def test_the_router_shows_the_service_the_operators_commands_unless_it_has_a_sniffer(root):
    sniffer = root / "etc/mavlink-router/config.d/uav-companion-sniffer.conf"
    install(root, "--mavlink-router")
    assert "[General]\nSnifferSysid = 1\n" in sniffer.read_text()
    sniffer.unlink()
    (root / CONFIG).write_text((root / CONFIG).read_text().replace("# system_id = 1", "system_id = 7"))
    install(root)
    assert "SnifferSysid = 7\n" in sniffer.read_text()
    sniffer.rename(root / "etc/mavlink-router/main.conf")
    assert "main.conf sets SnifferSysid" in install(root)
    assert not sniffer.exists()


def test_the_start_waits_for_no_network_and_modem_manager_is_kept_off_the_autopilot(root):
    install(root)
    ordered = " ".join(re.findall(r"^(?:After|Wants|Requires)=(.*)", (root / UNIT).read_text(), re.M))
    assert not re.search("mosquitto|network", ordered)
    rules = (root / "etc/udev/rules.d/70-uav-companion.rules").read_text()
    assert re.search(r'"1209".*"5740\|5741", ENV\{ID_MM_DEVICE_IGNORE\}="1"', rules)


def test_only_pinned_packages_are_installed(root):
    install(root)
    pinned, program = (root / "opt/uav-companion/bin/pip.log").read_text().splitlines()
    assert pinned.endswith(f"--requirement {SYSTEMD}/pins.txt")
    assert "--no-deps" in program


def test_someone_elses_broker_is_left_alone(root):
    (root / "etc/mosquitto/conf.d").mkdir(parents=True)
    (root / "etc/mosquitto/conf.d/home.conf").write_text("listener 1883\n")
    before = contents(root, "etc/mosquitto")
    assert "--no-broker" in install(root, exit_code=2)
    assert not (root / "opt").exists()
    install(root, "--no-broker")
    install(root)
    assert contents(root, "etc/mosquitto") == before


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (["--urll"], "see --help"),
        (["--url"], "needs a value"),
        (["--wheels=/absent"], "wheels.sh"),
        (["--url", "COM3"], "tcp:HOST:PORT"),
        (["--channel", "1"], "need --access-point"),
        (["--access-point"], "--country DE"),
        (["--access-point", "--country", "UK"], "write GB"),
        (["--node", "/absent"], "companion provision"),
    ],
)
def test_a_bad_option_installs_nothing(root, options, cure):
    assert cure in install(root, *options, exit_code=2)
    assert not contents(root, "opt", "etc/systemd", "etc/uav-companion", "etc/mosquitto")


def test_systemd_accepts_the_unit_and_rates_its_exposure_at_3_or_less(root):
    install(root)
    shutil.copytree("/usr/lib/systemd/system", root / "usr/lib/systemd/system", symlinks=True)
    verify = ["systemd-analyze", "verify", f"--root={root}", "--man=no", "--recursive-errors=no", root / UNIT]
    verified = subprocess.run(verify, capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
    rate = ["systemd-analyze", "security", "--offline=true", "--threshold=30", root / UNIT]
    assert subprocess.run(rate, capture_output=True).returncode == 0


@contextmanager
def installed_broker(root):
    """Mosquitto on the installed files, moved to a free loopback port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for path, old, new in (
        (root / "etc/mosquitto/uav-companion/mosquitto.conf", " /etc/", f" {root}/etc/"),
        (root / "etc/mosquitto/uav-companion/mosquitto.conf", "listener 1883", f"listener {port} 127.0.0.1"),
        (root / CONFIG, "port = 1883", f"port = {port}"),
    ):
        path.write_text(path.read_text().replace(old, new))
    main = root / "etc/mosquitto/mosquitto.conf"
    main.write_text(f"user root\npersistence true\ninclude_dir {root}/etc/mosquitto/conf.d\n")
    with subprocess.Popen([MOSQUITTO, "-c", main], cwd=root, stderr=subprocess.DEVNULL) as broker:
        try:
            while broker.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield port
        finally:
            broker.terminate()
    assert not (root / "mosquitto.db").exists()


@pytest.fixture
def plain_root(root):
    """Mosquitto's config cannot name a folder with a space."""
    root = root.rename(root.with_name("root"))
    install(root, "--access-point", "--country", "DE")
    return root


def login(root, port, user):
    password = (root / f"etc/uav-companion/{user}.password").read_text().strip()
    return aiomqtt.Client("127.0.0.1", port, username=user, password=password)


async def publish_and_listen(client, topic, payload):
    async with asyncio.timeout(60), client:
        await client.publish(topic, payload)
        await anext(client.messages)


@in_loop
async def test_the_broker_wants_a_password_and_keeps_each_login_to_its_topics(plain_root):
    up, down, status = (f"{prefix}a" for prefix in (wire.UP_PREFIX, wire.DOWN_PREFIX, wire.STATUS_PREFIX))
    topics = (wire.HELLO_TOPIC, up, down, status, "other")
    with installed_broker(plain_root) as port:
        for wrong in ({}, {"username": "nodes", "password": "not this"}):
            with pytest.raises(aiomqtt.MqttError, match=r"(?i)not authori"):
                async with aiomqtt.Client("127.0.0.1", port, **wrong):
                    pass
        clients = {user: login(plain_root, port, user) for user in ("aircraft", "nodes", "viewer")}
        async with clients["aircraft"] as aircraft, clients["nodes"] as nodes, clients["viewer"]:
            for client in clients.values():
                await client.subscribe("#")
            for user, client in clients.items():
                for topic in topics:
                    await client.publish(topic, user, qos=1)
            with pytest.raises(aiomqtt.MqttError):
                await publish_and_listen(login(plain_root, port, "nodes"), up, bytes(16_384))
            await nodes.publish(up, "x" * wire.MAX_MESSAGE_BYTES, qos=1)
            await nodes.publish(up, "end", qos=1)
            for topic in (down, status):
                await aircraft.publish(topic, "end", qos=1)
            heard = {user: [] for user in clients}
            for user, client in clients.items():
                while (message := await anext(client.messages)).payload != b"end":
                    heard[user].append((message.topic.value, message.payload.decode()))
    assert heard == {
        "aircraft": [(wire.HELLO_TOPIC, "aircraft"), (up, "nodes"), (up, "x" * wire.MAX_MESSAGE_BYTES)],
        "nodes": [(wire.HELLO_TOPIC, "aircraft"), (down, "aircraft")],
        "viewer": [(wire.HELLO_TOPIC, "aircraft"), (status, "aircraft")],
    }


@in_loop
async def test_the_units_commands_run_on_the_installed_config_and_notify(plain_root, tmp_path_factory):
    root, unit = plain_root, (plain_root / UNIT).read_text()
    run, release = (
        re.search(rf"^{key}=-?(.*)", unit, re.M)[1].replace(" /", f" {root}/").join((str(root), "")).split()
        for key in ("ExecStart", "ExecStopPost")
    )
    autopilot = Scripted(armed=False)
    cable, flying = Wire(autopilot, "serial", root), asyncio.create_task(autopilot.run())
    text = (root / CONFIG).read_text().replace("/dev/serial0", cable.url).replace('"/var', f'"{root}/var')
    (root / CONFIG).write_text(text.replace("# port = 8780", "port = 0"))
    with installed_broker(root) as port, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name := f"{tmp_path_factory.mktemp('n')}/notify")
        manager.setblocking(False)
        environment = os.environ | {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "1000000"}
        service = await asyncio.create_subprocess_exec(*run, env=environment)
        try:
            async with asyncio.timeout(60), login(root, port, "viewer") as viewer:
                told = []
                while told.count(b"WATCHDOG=1") < 3 or not autopilot.heard("MISSION_ACK"):
                    told.append(await asyncio.get_running_loop().sock_recv(manager, 4096))
                await viewer.subscribe(f"{wire.STATUS_PREFIX}+")
                assert (await anext(viewer.messages)).payload.startswith(b"{")
                found = {f.name: f.status for f in await examine(read_config(root / CONFIG), 30, root)}
                assert [found[name] for name in ("service", "heartbeat", "broker")] == ["ok"] * 3
                assert found["access point"] == "fail"  # this root has no Wi-Fi interface
        finally:
            service.send_signal(signal.SIGTERM)
            await service.wait()
        assert (told[0], service.returncode) == (b"READY=1", 0)
        assert await (await asyncio.create_subprocess_exec(*release)).wait() == 0
    flying.cancel()
    cable.pull()


@downloads
@pytest.mark.timeout(900)
def test_the_real_environment_runs(root):
    install(root, PYTHON=sys.executable)
    python = root / "opt/uav-companion/bin/python"
    subprocess.run(
        [python, "-I", "-c", "import companion.service.service, companion.cli.commands.doctor"], check=True
    )
    assert not [
        path
        for name in ("scipy", "cvxpy", "matplotlib", "amqtt")
        for path in python.parents[1].glob(f"lib/*/*/{name}")
    ]


@downloads
@pytest.mark.timeout(900)
@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_every_onboard_dependency_has_an_aarch64_wheel_or_is_pure_python(tmp_path, python):
    subprocess.run(
        [SYSTEMD / "wheels.sh", tmp_path, python], env=os.environ | {"PYTHON": sys.executable}, check=True
    )
    names = [path.name for path in tmp_path.iterdir()]
    assert any(name.startswith("pymavlink") for name in names)
    assert [name for name in names if not name.endswith(("aarch64.whl", "none-any.whl"))] == []
