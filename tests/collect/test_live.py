"""The collector and the node on real sockets, brokers, processes and disks."""

import asyncio
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from companion.cli import main as cli
from companion.collect import ranges, wire
from companion.collect.collector import Collector, CollectSettings
from companion.collect.folder import Folder
from companion.collect.ground import GroundNode
from companion.collect.keys import write_keys
from companion.collect.store import Store, prune
from companion.errors import InputError
from hw.mqtt import BrokerSettings, MqttLink
from sitl.broker import Mosquitto, embedded_broker
from sitl.nodes import check_store
from sitl.propagation import Faults
from sitl.radio import Radio
from tests.collect.live import Live, running, until
from tests.collect.rig import LAT, LON, first_waiting, make_node

ROOT = Path(__file__).resolve().parents[2]


def ground(broker, node):
    claims = wire.Claims(node.site, node.rate_bytes_per_s, node.compute_s)
    return GroundNode(broker, node.id, node.key, claims, Folder(node.folder), node.rate_bytes_per_s)


def live(broker, folder, node, **options):
    return Live(CollectSettings(broker, folder / "store.sqlite", {node.id: node.key}, **options))


def test_simulated_nodes_are_served_through_the_embedded_broker(tmp_path):
    nodes = [make_node(tmp_path, name, 20_000) for name in ("<b>x</b>", "a/+/#")]
    nodes.append(make_node(tmp_path, "job", 5000, compute_s=0.5))
    keys, latest = {node.id: node.key for node in nodes}, {}

    async def fly():
        async with embedded_broker() as broker:
            settings = CollectSettings(broker, tmp_path / "s", keys, "companion.collect.handlers:summary")
            collector = Collector(settings, lambda report: latest.update({report.id: report}))
            radio = Radio(broker, nodes, Faults(loss=0.2, delay_s=0.05, duplicate=0.1, reorder=0.1), 0)
            async with running(collector.run(), radio.run()):
                await until(lambda: collector.connected and radio.connected)
                for step in range(1, 3000):
                    radio.update(step / 10, LAT, LON, 10)
                    collector.tick(step / 10, first_waiting(latest))
                    await asyncio.sleep(0.002)
                    await until(lambda s=step: s / 10 - radio.aircraft_time_s < 0.6 and not collector.busy)
                    if nodes[2].result_s and all(node.acknowledged_s for node in nodes):
                        break

    asyncio.run(fly())
    assert check_store(tmp_path / "s", nodes) == dict.fromkeys(keys, True)
    (result,) = (nodes[2].folder / ".results").iterdir()
    assert json.loads(result.read_bytes())["bytes"] == 5000
    (nodes[0].folder / "samples-2.bin").write_bytes(bytes(6000))
    assert not check_store(tmp_path / "s", nodes)[nodes[0].id]


def test_both_sides_resubscribe_after_mosquitto_is_killed(tmp_path, mosquitto):
    node = make_node(tmp_path, size=300_000, rate=200_000)
    status = []

    async def main():
        aircraft, sender = (
            live(mosquitto.settings, tmp_path, node, name="a/b"),
            ground(mosquitto.settings, node),
        )
        collector = aircraft.collector
        collector.publish_status(b"well")
        async with running(aircraft.run(), sender.run()):
            await until(lambda: collector.counters["bytes_stored"] > 20_000)
            mosquitto.kill()
            await until(lambda: not collector.connected)
            assert not sender.done
            mosquitto.start()
            await until(lambda: sender.done)
            assert collector.counters["connections"] == 2
            assert collector.counters["bytes_stored"] == 300_000
            watcher = MqttLink(mosquitto.settings, [wire.STATUS_PREFIX + "+"], lambda *m: status.append(m))
            async with running(watcher.run()):
                await until(lambda: status)

    asyncio.run(main())
    assert check_store(tmp_path / "store.sqlite", [node]) == {"n1": True}
    assert status == [("uavc/1/status/a%2Fb", b"well")]


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGINT])
def test_the_retained_status_says_offline_once_the_collector_has_gone(tmp_path, mosquitto, end):
    script = """
import asyncio, pathlib, sys
from companion.collect.collector import BrokerSettings, Collector, CollectSettings
settings = CollectSettings(BrokerSettings(port=int(sys.argv[1])), pathlib.Path(sys.argv[2]), None, name="a")
collector = Collector(settings, print)
collector.publish_status(b'{"state": "engaged"}')
asyncio.run(collector.run())
"""
    seen = []

    def watcher():
        return MqttLink(
            mosquitto.settings, ["uavc/1/status/a"], lambda _, text: seen.append(json.loads(text))
        )

    async def main(process):
        async with running(watcher().run()):
            await until(lambda: seen)
            process.send_signal(end)
            await until(lambda: len(seen) == 2, 30)
        async with running(watcher().run()):
            await until(lambda: len(seen) == 3, 30)

    words = [sys.executable, "-c", script, str(mosquitto.settings.port), tmp_path / "s"]
    with subprocess.Popen(words, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            asyncio.run(main(process))
        finally:
            process.kill()
    assert seen == [{"state": "engaged"}, *[{"version": 1, "name": "a", "state": "offline"}] * 2]


def test_fifty_kills_in_transfer_lose_and_double_nothing(tmp_path, mosquitto):
    node = make_node(tmp_path, size=6_000_000, rate=500_000)
    store_path, promised = tmp_path / "store.sqlite", {}
    write_keys(tmp_path / "keys.json", {node.id: node.key})
    generator, credit = random.Random(3), {}

    def overhear(_topic, payload):
        message = wire.decode(node.id, node.key, payload)
        credit[message.link] = message.body.credit
        for entry in message.body.entries:
            if entry.ranges or entry.state == wire.FileState.COMPLETE:
                promised[entry.file_id] = entry

    def check_promises():
        with Store(store_path) as store:
            files = {file.file_id: file for file in store.files()}
            for file_id, entry in promised.items():
                assert files[file_id].complete or entry.state == wire.FileState.PARTIAL
                assert not any(ranges.gaps(files[file_id].ranges, *span) for span in entry.ranges)

    async def main():
        words = map(str, [mosquitto.settings.port, store_path, tmp_path / "keys.json"])
        parent = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "tests.collect.live", *words, stdin=-1, stdout=-1, cwd=ROOT
        )
        sender = ground(mosquitto.settings, node)
        async with running(sender.run(), MqttLink(mosquitto.settings, ["uavc/1/down/+"], overhear).run()):
            for life in range(51):
                before = sum(credit.values())
                parent.stdin.write(b"\n")
                child = int(await parent.stdout.readline())
                try:
                    await until(lambda before=before: sum(credit.values()) > before or sender.done)
                    await asyncio.sleep(generator.uniform(0, 0.05))
                    assert life == 50 or not sender.done
                    await until(lambda life=life: life < 50 or sender.done)
                finally:
                    os.kill(child, signal.SIGKILL)
                await parent.stdout.readline()
                if life % 2:  # otherwise the next service meets the unrecovered log itself
                    check_promises()
        parent.stdin.close()
        await parent.wait()

    asyncio.run(main())
    assert check_store(store_path, [node]) == {"n1": True}
    with Store(store_path) as store:
        assert sum(len(store.content(file)) for file in store.files()) == 6_000_000


def fill_a_small_disk(folder, disk):
    """Runs where `disk` is a 6 MB file system."""
    node = make_node(folder, size=0, rate=4_000_000)
    for number in range(30):
        (node.folder / str(number)).write_bytes(random.Random(number).randbytes(200_000))

    async def main(broker):
        aircraft, sender = live(broker, disk, node), ground(broker, node)
        collector = aircraft.collector
        (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free))
        async with running(aircraft.run(), sender.run()):
            await until(lambda: collector.store_error and sender.sender.store_failing)
            assert sender.sender.waiting == 6_000_000
            (disk / "filler").unlink()
            await until(lambda: collector.counters["bytes_stored"])
            await until(lambda: collector.store_error and sender.sender.store_failing)
            assert "full" in collector.store_error
            assert 6_000_000 - sender.sender.waiting == collector.counters["bytes_stored"]
            for _ in range(10):
                words = ["export", "--store", disk / "store.sqlite", "--out", folder / "out", "--prune"]
                export = await asyncio.create_subprocess_exec(sys.executable, "-m", "companion.cli", *words)
                assert await export.wait() == 0
                if len(list((folder / "out" / "n1").iterdir())) == 30:
                    break
                failures = collector.counters["store_failures"]
                await until(lambda f=failures: sender.done or collector.counters["store_failures"] > f)
            assert collector.store_error is None

    with Mosquitto(folder) as broker:
        asyncio.run(main(broker.settings))
    for number in range(30):
        assert (folder / "out/n1" / str(number)).read_bytes() == (node.folder / str(number)).read_bytes()
    assert prune(disk / "store.sqlite", 0) < 100_000


def test_a_full_disk_stops_acknowledgements_until_an_export_frees_it(tmp_path, needs_mosquitto):
    (tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=6m small "$0" && exec "$@"'
    private = ["unshare", "--mount", "sh", "-c", mount, tmp_path / "disk"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot mount a small file system")
    code = f"import sys, pathlib, {__name__} as t; t.fill_a_small_disk(*map(pathlib.Path, sys.argv[1:]))"
    done = subprocess.run(
        [*private, sys.executable, "-c", code, tmp_path, tmp_path / "disk"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.returncode == 0, done.stderr


def certificate(folder, name):
    subprocess.run(
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} "
        f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem".split(),
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return folder / f"{name}.pem", folder / f"{name}.key"


@pytest.fixture
def guarded(tmp_path, needs_mosquitto):
    """Settings for a broker that wants TLS, a client certificate and a password."""
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto_passwd is not installed")
    server, client = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "uav", "pass word"], check=True)
    lines = [f"certfile {server[0]}", f"keyfile {server[1]}", f"cafile {client[0]}"]
    lines += ["require_certificate true", f"password_file {tmp_path / 'passwords'}"]
    with Mosquitto(tmp_path, lines) as broker:
        yield BrokerSettings("127.0.0.1", broker.settings.port, "uav", "pass word", True, server[0], *client)


def test_the_node_command_works_over_tls_with_a_password(tmp_path, guarded):
    node = make_node(tmp_path, "<b>x</b>", 0, compute_s=1)
    (node.folder / "soil.csv").write_text("moisture\n1\n2\n3\n")
    write_keys(tmp_path / "keys.json", {node.id: node.key})
    (tmp_path / "password").write_bytes(b"pass word \r\n")
    words = [
        *("node", node.folder, "--id", node.id, "--lat", -47, "--lon", 8, "--radius-m", 40, "--height-m", 3),
        *("--rate-bytes-per-s", 9000, "--compute-s", 1, "--deadline-s", 60, "--priority", 2, "--json"),
        *("--keys", tmp_path / "keys.json", "--once", "--delete", "--timeout-s", 90, "--port", guarded.port),
        *("--tls", "--ca-file", guarded.ca_file, "--cert-file", guarded.cert_file),
        *("--key-file", guarded.key_file, "--username", "uav", "--password-file", tmp_path / "password"),
    ]

    async def main():
        aircraft = live(guarded, tmp_path, node, handler="companion.collect.handlers:summary")
        async with running(aircraft.run()):
            command = [sys.executable, "-m", "companion.cli", *map(str, words)]
            done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        return done, aircraft.latest[node.id]

    done, report = asyncio.run(main())
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["files_acknowledged"] == 1
    assert (report.site.lat, report.site.height_m, report.deadline_s, report.priority) == (-47, 3, 60, 2)
    assert not (node.folder / "soil.csv").exists()
    (result,) = (node.folder / ".results").iterdir()
    assert json.loads(result.read_bytes())["columns"]["moisture"]["mean"] == 2


def test_a_wrong_password_or_certificate_keeps_the_link_down_and_says_why(guarded):
    async def attempt(**wrong):
        link = MqttLink(replace(guarded, **wrong), ["x"], print)
        async with running(link.run()):
            await until(lambda: link.error or link.connected)
        assert link.connections == 0
        return link.error

    assert "Not authorized" in asyncio.run(attempt(password="guess"))
    assert "CERTIFICATE_VERIFY_FAILED" in asyncio.run(attempt(ca_file=guarded.cert_file))
    assert asyncio.run(attempt(cert_file=None, key_file=None))
    assert asyncio.run(attempt(tls=False, ca_file=None, cert_file=None, key_file=None))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"tls": True, "ca_file": "/absent.pem"}, "/absent.pem"),
        ({"ca_file": "ca.pem"}, "TLS is off"),
        ({"password": "x"}, "username"),
        ({"port": 70_000}, "65535"),
        ({"host": "aircraft..local"}, "not a host"),
    ],
)
def test_settings_that_can_never_work_are_refused(tmp_path, wrong, words):
    with pytest.raises(InputError, match=words):
        Collector(CollectSettings(BrokerSettings(**wrong), tmp_path / "s", None), print)


def test_the_link_sets_nodelay_and_a_listeners_fault_is_not_swallowed(mosquitto, monkeypatch):
    options = []
    original = socket.socket.setsockopt
    monkeypatch.setattr(socket.socket, "setsockopt", lambda s, *o: options.append(o) or original(s, *o))

    async def main():
        link = MqttLink(mosquitto.settings, ["x"], lambda *_: 1 / 0, lambda: link.publish("x", b""))
        await link.run()

    with pytest.raises(ZeroDivisionError):
        asyncio.run(main())
    assert (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1) in options


def test_junk_through_the_broker_is_counted_while_a_node_is_served(tmp_path, mosquitto):
    node = make_node(tmp_path, size=100_000, rate=200_000)

    async def main():
        aircraft, sender = live(mosquitto.settings, tmp_path, node), ground(mosquitto.settings, node)
        noise, counters = MqttLink(mosquitto.settings, ["x"], print), lambda: aircraft.collector.counters
        async with running(aircraft.run(), sender.run(), noise.run()):
            await until(lambda: aircraft.collector.connected and noise.connected)
            for _ in range(50):
                for junk in [b"", bytes(9000), b"\x01" * 100, b"\x02" * 100] * 10:
                    noise.publish("uavc/1/up/n1", junk)
                await until(lambda: not noise.queued)
            await until(lambda: sender.done and counters()["other_version"] == 500)
        return counters()

    counters = asyncio.run(main())
    assert [counters[name] for name in ("malformed", "oversized", "bad_tag")] == [500] * 3
    assert check_store(tmp_path / "store.sqlite", [node]) == {"n1": True}


def test_a_node_without_an_aircraft_keeps_its_files_and_says_why(tmp_path, mosquitto, companion):
    node = make_node(tmp_path, size=1000)
    done = companion(
        *("node", node.folder, "--id", "n1", "--lat", 1, "--lon", 2, "--radius-m", 3, "--no-keys"),
        *("--rate-bytes-per-s", 99, "--delete", "--timeout-s", 1, "--port", mosquitto.settings.port),
    )
    assert done.returncode == 3
    assert "no aircraft was heard" in done.stdout
    assert len(list(node.folder.iterdir())) == 3


def test_a_node_stopped_while_it_first_reads_its_folder_is_not_done(tmp_path, mosquitto, capsys):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(2**26)
    words = [
        *("node", tmp_path, "--id", "n1", "--lat", 1, "--lon", 2, "--radius-m", 3, "--no-keys"),
        *("--rate-bytes-per-s", 99, "--once", "--timeout-s", 1e-9, "--port", mosquitto.settings.port),
    ]
    assert cli.main(list(map(str, words))) == 3
    assert "still being read" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("wrong", "words"),
    [(["--lat", "nan"], "lat is nan"), (["--id", "x" * 129], "1 to 128"), (["--radius-m=-1"], "radius_m")],
)
def test_the_node_command_refuses_what_a_beacon_cannot_carry(tmp_path, mosquitto, companion, wrong, words):
    done = companion(
        *("node", tmp_path, "--id", "n1", "--lat", 1, "--lon", 2, "--radius-m", 3, "--no-keys"),
        *("--rate-bytes-per-s", 99, "--timeout-s", 1, "--port", mosquitto.settings.port, *wrong),
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
