"""An installation on the bench: a config, its files, and a broker port that belongs to the test."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager

from companion.cli.main import main
from companion.doctor.examine import examine
from companion.service.config import read_config
from tests.hw.scripted import COPTER, Wire

SOUND = COPTER | {
    "TUNE": 0,
    "ANGLE_MAX": 3000,
    "BATT_MONITOR": 4,
    "BATT_FS_LOW_ACT": 2,
    "BATT_LOW_VOLT": 14,
}


class Bench:
    def __init__(self, folder, broker_port):
        self.folder, self.path, self.root = folder, folder / "companion.toml", folder / "root"
        self.root.mkdir()
        self.url, self.broker_port = f"{folder}/serial0", broker_port
        assert main(["init", "--config", str(self.path), "--url", self.url, "--node", "well-1"]) == 0
        self.edit("port = 1883", f"port = {broker_port}")
        self.edit("# port = 8780", "port = 0")

    @property
    def config(self):
        return read_config(self.path)

    def edit(self, old, new):
        text = self.path.read_text()
        assert old in text
        self.path.write_text(text.replace(old, new, 1))

    def use_url(self, url):
        self.edit(self.url, url)
        self.url = url

    def use_broker(self, port):
        self.edit(f"port = {self.broker_port}", f"port = {port}")
        self.broker_port = port

    def describe_aircraft(self, **fields):
        path = self.folder / "aircraft.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | fields))

    async def examine(self, timeout_s=30, bus=None):
        return {found.name: found for found in await examine(self.config, timeout_s, self.root, bus)}

    async def start(self, command, *words, **options):
        words = [sys.executable, "-m", "companion.cli", command, "--config", self.path, *words]
        return await asyncio.create_subprocess_exec(*words, **options)

    async def doctor(self, *words):
        process = await self.start("doctor", "--timeout", "60", *words, stdout=-1, stderr=-1)
        out, errors = await process.communicate()
        assert errors == b""
        return process.returncode, out.decode()

    @asynccontextmanager
    async def wired_to(self, autopilot, scheme="serial"):
        wire, running = Wire(autopilot, scheme, self.folder), asyncio.create_task(autopilot.run())
        self.use_url(wire.url)
        try:
            yield
        finally:
            running.cancel()
            wire.pull()


def says(finding, status, detail="", cure=""):
    assert (finding.status, detail in finding.detail, cure in (finding.cure or "")) == (status, True, True), (
        finding
    )
    assert bool(finding.cure) == (status in ("warn", "fail")), finding
