"""The real service and real Mosquitto, with an armed aircraft standing by the node, for real MicroPython."""

import asyncio
import contextlib
import json
import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

from companion.collect.keys import add_keys
from companion.collect.store import Store
from companion.formats.aircraft import write_aircraft
from companion.service.template import STARTER_AIRCRAFT
from sitl.aircraft import start_aircraft
from sitl.broker import Mosquitto
from sitl.interface import DEFAULT_HOME, AircraftSetup
from sitl.operator import Operator
from tests.service.flight import mission, waypoint


def _find_micropython():
    """Debian 12's is too old."""
    binary = shutil.which("micropython")
    is_recent = "import sys; sys.exit(int(sys.implementation.version < (1, 23)))"
    return binary if binary and subprocess.run([binary, "-c", is_recent]).returncode == 0 else None


MICROPYTHON = _find_micropython()
FIRMWARE = Path(__file__).resolve().parents[2] / "hw/micropython"
HEAP = ("-X", "heapsize=96k")
NODE_ID = "well/3 é💧"
KEY = bytes(range(32))


def settings(**changes):
    place = {"lat": DEFAULT_HOME[0], "lon": DEFAULT_HOME[1], "radius_m": 5000, "rate_bytes_per_s": 100_000}
    return {"folder": "outbox", "id": NODE_ID, "key": KEY.hex(), **place, "host": "127.0.0.1"} | changes


def script(name, folder, heap="96k", **given):
    """Runs one of scripts/, and returns the JSON on its last line."""
    (folder / "given.json").write_text(json.dumps(given))
    command = [MICROPYTHON, "-X", f"heapsize={heap}", Path(__file__).parent / "scripts" / name]
    environment = os.environ | {"MICROPYPATH": str(FIRMWARE)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def write_files(folder, sizes, seed=0):
    """Dated an hour back, since a node leaves a file alone that has only just been written."""
    generator = random.Random(seed)
    files = {name: generator.randbytes(size) for name, size in sizes.items()}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        os.utime(folder / name, (time.time() - 3600,) * 2)
    return files


async def until(condition, limit_s=120):
    give_up_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < give_up_s, "it never happened"
        await asyncio.sleep(0.005)


class Bench:
    def __init__(self, folder, broker):
        self.folder = folder
        self.broker = broker
        self.outbox = folder / "outbox"
        self.store_path = folder / "state/data.sqlite"
        self.node = None
        self.service = None

    def start_node(self, heap="96k", **changes):
        login = {"port": self.broker.settings.port, "username": "nodes", "password": "secret"}
        (self.folder / "node.json").write_text(json.dumps(settings(**login | changes)))
        self.node = self._start([MICROPYTHON, "-X", f"heapsize={heap}", FIRMWARE / "main.py"], "node.log")

    def kill_node(self):
        alive = self.node.poll() is None
        self.node.kill()
        self.node.wait()
        assert alive, self.log

    def start_service(self):
        command = [sys.executable, "-m", "companion.cli", "run", "--config", "companion.toml"]
        self.service = self._start(command, "service.log")

    def _start(self, command, log_name):
        environment = os.environ | {"PYTHONPATH": str(FIRMWARE.parents[1])}
        with (self.folder / log_name).open("ab") as log:
            return subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)

    @property
    def log(self):
        return (self.folder / "node.log").read_text()

    def left(self):
        assert self.node is None or self.node.poll() in (None, -9), self.log
        found = []
        for parent, folders, names in os.walk(self.outbox):
            folders[:] = [name for name in folders if not name.startswith(".")]
            found += [os.path.relpath(f"{parent}/{name}", self.outbox) for name in names if name[0] != "."]
        return sorted(found)

    def progress(self):
        """The bytes and the whole files in the store."""
        with Store(self.store_path) as store:
            files = store.files()
        whole = [file.name for file in files if file.complete]
        return sum(end - start for file in files for start, end in file.ranges), whole

    def stored(self):
        """Every row of the store, so that a double or a leftover part shows."""
        with Store(self.store_path) as store:
            return sorted((file.name, file.complete and store.content(file)) for file in store.files())

    async def deliver_with_kills(self, files, kills):
        """Kills the node at even steps of progress, counting bytes and files alike.

        Returns what the store held at each kill. A file is never gone from the node before it is stored.
        """
        total_bytes = sum(map(len, files.values()))
        shares = []

        def share():
            self.left()
            stored_bytes, whole = self.progress()
            return (stored_bytes / total_bytes + len(whole) / len(files)) / 2

        for number in range(1, kills + 1):
            self.start_node()
            goal = max([number / (kills + 4), *(earlier + 1e-9 for earlier in shares)])
            await until(lambda goal=goal: share() >= min(goal, 1))
            self.kill_node()
            assert set(self.left()) | set(self.progress()[1]) == set(files)
            shares.append(share())
        self.start_node()
        await until(lambda: not self.left())
        return shares


def _arm(url):
    with Operator(url, rate_hz=1.0) as operator:
        operator.wait_ready()
        operator.upload(mission(waypoint(3000)))
        operator.start_mission()


@contextlib.asynccontextmanager
async def set_bench(folder, tables=""):
    """`tables` is added to the service's config. The aircraft flies slowly, inside the node's range."""
    (folder / "passwd").write_text("nodes:secret\n")
    await (await asyncio.create_subprocess_exec("mosquitto_passwd", "-U", folder / "passwd")).wait()
    (folder / "password").write_text("secret\n")
    (folder / "keys.json").write_text(json.dumps({"version": 1, "keys": {NODE_ID: KEY.hex()}}))
    add_keys(folder / "keys.json", ["another"])
    write_aircraft(folder / "aircraft.json", STARTER_AIRCRAFT)
    with Mosquitto(folder, [f"password_file {folder}/passwd", "max_packet_size 16384"]) as broker:
        async with start_aircraft(AircraftSetup(parameters={"WPNAV_SPEED": 100})) as aircraft:
            (folder / "companion.toml").write_text(
                'aircraft = "aircraft.json"\nstate_dir = "state"\n'
                f'[autopilot]\nurl = "{aircraft.companion_url}"\n'
                f'timeout_s = 30\n[broker]\nport = {broker.settings.port}\nusername = "nodes"\n'
                'password_file = "password"\n[nodes]\nkeys_file = "keys.json"\n[control]\nadvisory = true\n'
                f'[status]\npage = false\n[jobs]\nhandler = "summary"\n{tables}'
            )
            bench = Bench(folder, broker)
            (folder / "state").mkdir()
            Store(bench.store_path, create=True).close()
            try:
                bench.start_service()
                await asyncio.to_thread(_arm, aircraft.operator_url)
                yield bench
            finally:
                for process in filter(None, (bench.node, bench.service)):
                    process.kill()
                    process.wait()
