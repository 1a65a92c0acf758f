"""From `companion provision` to `companion bench`, with real programs on the simulated channel's ptys."""

import asyncio
import json
import shutil
import sys
import time
from asyncio.subprocess import PIPE

import pytest

from companion.collect.store import Store
from sitl.ether import Ether, PtyModule
from sitl.sleepers import RADIO
from tests.hw.watch import in_loop
from tests.micropython.bench import HEAP, MICROPYTHON, write_files

PLACE = (47.3977419, 8.5455938)
LONG_SINCE_BOOT = "import companion.wake.listener as l; l.LOG_IN_S = 0; import companion.cli.__main__"


@pytest.mark.parametrize("kind", ["esp32", "pi"])
@in_loop
async def test_a_sleeping_node_stays_off_the_broker_until_it_is_called(
    tmp_path,
    aircraft,
    provision,
    mosquitto,
    kind,
):
    if kind != "pi" and not MICROPYTHON:
        pytest.skip("MicroPython 1.23 or later is not on PATH; conda-forge has it")
    ether = Ether(RADIO, 2000)
    ports = [PtyModule(ether, *PLACE) for _ in range(2)]
    config = aircraft(ports[0].path, mosquitto.settings.port)
    own = ["--radio-port", ports[1].path] if kind == "pi" else ["--sleep-s", 0.5]
    assert provision(config, "--kind", kind, "--host", "127.0.0.1", "--folder", "outbox", *own)[0] == 0
    folder = tmp_path / "out/well%2F3"
    settings = json.loads((folder / "node.json").read_text())
    settings["radio"]["port"] = ports[1].path
    (folder / "node.json").write_text(json.dumps(settings))
    files = write_files(folder / "outbox", {f"{n}.bin": 300 * n for n in range(40)})
    command = [MICROPYTHON, *HEAP, "main.py"]
    switched = tmp_path / "rfkill.log"
    if kind == "pi":  # its Wi-Fi is a stand-in for rfkill, and its way to the broker is always open
        (tmp_path / "rfkill").write_text(f'#!/bin/sh\necho "$@" >>"{switched}"\n')
        (tmp_path / "rfkill").chmod(0o755)
        command = [shutil.which("env"), f"PATH={tmp_path}", sys.executable, "-c", LONG_SINCE_BOOT]
        command += ["node", "--settings", folder / "node.json"]
        mosquitto.kill()

    async def carry(condition):
        async with asyncio.timeout(90):
            while not condition():
                ether.advance(time.monotonic())
                for port in ports:
                    port.pump(time.monotonic())
                await asyncio.sleep(0.003)

    log = tmp_path / "node.log"
    with log.open("wb") as file:
        node = await asyncio.create_subprocess_exec(
            *command, cwd=None if kind == "pi" else folder, stdout=file
        )
    bench = None
    try:
        await carry(
            switched.exists if kind == "pi" else lambda: "waiting for the aircraft" in log.read_text()
        )
        words = ["bench", "--config", config, "--home", "47.399,8.546", "--once"]
        bench = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "companion.cli", *words, stdout=PIPE
        )
        if kind == "pi":
            await carry(lambda: "unblock" in switched.read_text())
            mosquitto.start()
        await carry(lambda: bench.returncode is not None)
        said = (await bench.stdout.read()).decode()
        assert bench.returncode == 0
        assert (
            0
            < said.index("answered on the control radio")
            < said.index("heard, with")
            < said.index("none left")
        )
        await carry(lambda: not list((folder / "outbox").glob("*.bin")))
        if kind == "pi":
            await carry(lambda: len(switched.read_text().splitlines()) == 3)
            assert switched.read_text() == "block wifi\nunblock wifi\nblock wifi\n"
    finally:
        for process in (node, bench):
            if process and process.returncode is None:
                process.kill()
                await process.wait()
        for port in ports:
            port.close()
    with Store(config.parent / "state/data.sqlite") as store:
        assert {file.name: store.content(file) for file in store.files()} == files
