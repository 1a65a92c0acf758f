"""What the doctor makes of the files, the disk, the broker and the sensor."""

import asyncio
import json
import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from companion.cli.main import main
from companion.collect import wire
from companion.collect.batch import Work
from companion.collect.store import Store
from companion.control.messages import Memory
from companion.doctor.account import Account
from companion.doctor.broker import check_broker
from companion.doctor.sensor import check_sensor
from companion.power.settings import SensorSection
from companion.service.diagnostics import Survey
from companion.service.override_file import write_memory
from hw.autopilot.state import LinkView
from sitl.broker import Mosquitto, find_mosquitto
from sitl.i2c.rig import Rig
from tests.doctor.bench import Bench, says
from tests.doctor.test_link import COPTER
from tests.hw.scripted import Scripted
from tests.hw.watch import in_loop

KEY = "ab" * 32


def keys_text(**keys):
    return json.dumps({"version": 1, "keys": keys})


@pytest.mark.parametrize(
    ("file", "text", "name", "expected"),
    [
        ("keys.json", None, "keys", ("fail", "does not exist", "companion keys")),
        ("keys.json", keys_text(), "keys", ("fail", "no key", "companion keys")),
        ("keys.json", keys_text(a=KEY[1:]), "keys", ("fail", "64 hexadecimal")),
        ("keys.json", keys_text(a=KEY, b=KEY), "keys", ("warn", "share a key")),
        ("aircraft.json", None, "aircraft file", ("fail", "No such file")),
        ("aircraft.json", "{", "aircraft file", ("fail", "line 1")),
        ("state", "a file", "disk", ("fail", "not a folder", "state_dir")),
        ("state/data.sqlite", "not a database" * 99, "store", ("fail", "not a uav-companion store")),
    ],
)
@in_loop
async def test_a_broken_file_is_one_finding_among_the_others(bench, file, text, name, expected):
    path = bench.folder / file
    path.parent.mkdir(exist_ok=True)
    path.unlink() if text is None else path.write_text(text)
    found = await bench.examine()
    says(found[name], *expected)
    assert {"broker", "keys", "disk", "store", "aircraft file"} <= set(found)
    assert KEY[1:] not in repr(found)


@in_loop
async def test_keys_are_secret_and_cover_the_preloaded_nodes(bench):
    says((await bench.examine())["keys"], "ok", "1 in")
    (bench.folder / "keys.json").chmod(0o644)
    says((await bench.examine())["keys"], "warn", "every user", "chmod")
    bench.edit("# preload", "preload")
    says((await bench.examine())["preloaded nodes"], "fail", "nodes.csv")
    (bench.folder / "nodes.csv").write_text(
        "id,lat,lon,radius_m,bytes,rate_bytes_per_s\nwell-2,47,8,60,9,9\n"
    )
    says((await bench.examine())["keys"], "fail", "such as well-2")
    bench.edit('keys_file = "keys.json"', "allow_without_keys = true")
    says((await bench.examine())["keys"], "warn", "anyone", "keys_file")


@in_loop
async def test_the_templates_handler_loads_and_a_misspelt_one_is_named(bench):
    bench.edit("# handler", "handler")
    says((await bench.examine())["job handler"], "ok")
    bench.edit('"summary"', '"sumary"')
    says((await bench.examine())["job handler"], "fail", "sumary", "package.module:function")


@in_loop
async def test_a_filling_disk_unexported_data_and_a_pause_left_in_force_are_told(bench, monkeypatch):
    with Store(bench.config.store_path, create=True) as store:
        chunk = wire.Chunk(seen=0, file_id=bytes(16), size=9000, offset=0, name="a", data=bytes(8000))
        store.apply({"well-1": Work(chunks=[chunk])})
    write_memory(bench.config.memory_path, Memory(paused=True))
    says((await bench.examine())["store"], "ok", "1 not yet exported")
    bench.edit("# data_mb = 4000", "data_mb = 0.005")
    for free_mb, status in ((600, "ok"), (400, "warn"), (30, "fail")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, mb=free_mb: SimpleNamespace(free=mb * 1e6))
        found = await bench.examine()
        says(found["disk"], status, f"{free_mb} MB")
    says(found["store"], "warn", "never removed", "companion export")
    says(found["service"], "warn", "pause in force", "companion release")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can ask in another user's name")
@in_loop
async def test_under_sudo_permissions_are_those_of_the_services_user(bench):
    nobody = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders shut other users out
        os.chmod(folder, 0o755)
        bench = Bench(Path(folder), bench.broker_port)
        bench.config.state_dir.mkdir()
        bench.config.memory_path.touch()
        os.chown(bench.config.state_dir, nobody.pw_uid, nobody.pw_gid)
        async with bench.wired_to(Scripted()):
            os.chown(bench.url, 0, 4242)
            os.chmod(bench.url, 0o660)
            found = await bench.examine()
            says(found["serial permissions"], "fail", "nobody", "usermod -aG 4242 nobody")
            says(found["config"], "fail", "may not read", "chgrp")
            says(found["disk"], "fail", "override.json", "chown -R nobody:")
            for path in (bench.url, bench.folder / "keys.json", bench.config.memory_path):
                os.chown(path, 0, nobody.pw_gid)
                os.chmod(path, 0o660)
            found = await bench.examine(0.1)
    assert [found[name].status for name in ("serial permissions", "config", "disk")] == ["ok"] * 3


@pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")
@in_loop
async def test_a_broker_that_is_down_refuses_the_login_or_is_out_of_the_nodes_reach(bench):
    says(await check_broker(bench.config, 30, bench.root), "fail", "refused", "start mosquitto")
    logins = bench.folder / "passwd"
    logins.write_text("aircraft:secret\n")
    await asyncio.to_thread(subprocess.run, ["mosquitto_passwd", "-U", logins], check=True)
    with Mosquitto(bench.folder, [f"password_file {logins}"]) as broker:
        bench.use_broker(broker.settings.port)
        says(await check_broker(bench.config, 30, bench.root), "fail", cure="password_file")
        bench.edit("# username", "username")
        bench.edit("# password_file", "password_file")
        says(await check_broker(bench.config, 30, bench.root), "fail", "broker.password")
        (bench.folder / "broker.password").write_text("secret\n")
        says(await check_broker(bench.config, 30, bench.root), "ok", "logged in")
        says(await check_broker(bench.config, 30, Path("/")), "warn", "loopback only", "listener")
        (bench.root / "proc/net").mkdir(parents=True)
        (bench.root / "proc/net/tcp").write_text(
            f"\n0: 00000000:{broker.settings.port:04X} 00000000:0000 0A\n"
        )
        says(await check_broker(bench.config, 30, bench.root), "ok")


@pytest.mark.parametrize(
    ("source", "fault", "name", "expected"),
    [
        ("ads1115", {}, "sensor zero", ("ok", "A with the motors off")),
        ("ads1115", {"supply_v": 4.8}, "sensor zero", ("warn", "-0.", "companion calibrate")),
        ("ina226", {"offset_a": 5}, "sensor zero", ("warn", "motors off", "companion calibrate")),
        ("ads1115", {"held_output_v": 0}, "current sensor", ("fail", "no signal", "output wire")),
        ("pcf8591", {"unplugged": True}, "current sensor", ("fail", "no pcf8591 at 0x48", "i2cdetect -y 1")),
    ],
)
@in_loop
async def test_a_sensor_is_read_and_its_zero_judged(bench, source, fault, name, expected):
    bench.edit('source = "autopilot"', f'source = "{source}"')
    (bench.root / "dev").mkdir()
    (bench.root / "dev/i2c-1").touch()
    rig = Rig(bench.config.file.power)
    vars(rig).update(fault)
    if "unplugged" in fault:
        rig.bus.devices.clear()
    examining, time_s = asyncio.create_task(bench.examine(bus=rig.bus)), 0
    while not (await asyncio.wait([examining], timeout=0.02))[0]:
        rig.feed(time_s := time_s + 0.02, 0.8, 16)
    says(examining.result()[name], *expected)


def test_the_zero_is_held_against_the_autopilots_monitor(bench):
    def judged(source, sensor_a, monitor_a):
        survey = Survey(LinkView(vehicle=COPTER, current_a=monitor_a), sensor_a=sensor_a)
        return check_sensor(SensorSection(source=source), survey, Account.of_service(bench.root), bench.root)

    says(judged("autopilot", None, None)[0], "warn", "no current", "BATT_MONITOR")
    says(judged("autopilot", None, 7)[1], "warn", "7.00 A", "BATT_AMP_OFFSET")
    says(judged("ina226", 2.5, 0.9)[0], "fail", "i2c-1 does not exist", "do_i2c")
    says(judged("ina226", 2.5, 0.9)[1], "warn", "measures 0.90 A")
    says(judged("ina226", 1.1, 0.9)[1], "ok")


@pytest.mark.parametrize(
    ("old", "new", "words", "said"),
    [
        ("baud", "buad", [], "did you mean 'baud'"),
        ("baud = 921600", "baud = 921", [], "give it in full"),
        ("baud = ", "baud =\u00a0", [], "no-break space"),
        ('"aircraft.json"', "“aircraft.json”", [], "left double quotation mark"),
        ("version = 2", "version = 3", [], "newer"),
        ("", "", ["--timeout", "nan"], "above 0"),
        ("", "", ["--config", "absent.toml"], "companion init"),
    ],
)
def test_bad_input_is_one_message_and_exit_2(bench, capsys, old, new, words, said):
    bench.edit(old, new)
    assert main(["doctor", "--json", "--config", str(bench.path), *words]) == 2
    out, errors = capsys.readouterr()
    assert (out, errors.count("\n"), said in errors) == ("", 1, True)


def test_text_from_a_file_cannot_steer_the_terminal(bench, capsys):
    bench.edit('"keys.json"', '"\\u001b[2Jkeys.json"')
    assert main(["doctor", "--config", str(bench.path)]) == 3
    out = capsys.readouterr().out
    assert ("\x1b" in out, "\\x1b[2Jkeys.json" in out) == (False, True)
