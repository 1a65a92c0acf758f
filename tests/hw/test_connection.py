import asyncio
import random
import socket
import time

import pytest

from hw.autopilot.link import AutopilotLink, LinkSettings
from hw.autopilot.state import Fix, LinkState, Mission, Outcome, Status, Vehicle
from hw.autopilot.wire import Counters, Framer
from tests.hw.scripted import Scripted, Wire, flight_time, frame, linked, mav, mission
from tests.hw.watch import always, in_loop, watching

KEY = bytes(range(32))


@pytest.mark.parametrize(
    ("bad", "cure"),
    [
        *(
            ({"url": url}, "tcp:HOST:PORT")
            for url in ("", "COM3", "ttyS0", "http://a:1", "tcp:5760", "udp::1")
        ),
        ({"url": "tcp:a..b:1"}, "tcp:HOST:PORT"),
        *(({"url": f"tcp:localhost:{port}"}, "1 to 65535") for port in ("", "0", "65536", "-1", "x")),
        ({"url": "/dev/serial0,57600"}, "set baud separately"),
        ({"baud": 921}, "921600"),
        ({"signing_key": b"secret"}, "32"),
        ({"system_id": 255}, "1 to 254"),
        ({"timeout_s": float("nan")}, "above 0"),
        ({"position_hz": 0}, "1 to 50"),
    ],
)
def test_bad_settings_give_the_cure(bad, cure):
    with pytest.raises(ValueError, match=cure):
        LinkSettings(**{"url": "udp:127.0.0.1:14550"} | bad)


@pytest.mark.parametrize("scheme", ["serial", "tcp", "udpin", "udpout"])
@in_loop
async def test_a_pulled_link_goes_down_commands_nothing_and_returns(scheme, tmp_path):
    autopilot = Scripted()
    async with linked(autopilot, scheme, tmp_path, timeout_s=1) as watch:
        kinds = [type(event) for event in watch.events if not isinstance(event, LinkState) or event.up]
        assert kinds.index(Vehicle) < kinds.index(Status) < kinds.index(LinkState) < kinds.index(Fix)
        autopilot.wire.pull()
        await watch.until(lambda: not watch.up and watch.items is None)
        assert autopilot.wire.url in watch.reason
        assert await watch.link.set_speed(5, always) is Outcome.WITHDRAWN
        autopilot.mission, autopilot.intervals_ms = mission(5, lon=9), {}
        autopilot.wire.plug()
        await watch.ready()
        assert watch.items == mission(5, lon=9)
        assert await watch.link.set_speed(6, always) is Outcome.ACCEPTED
        assert {message.param2 for message in autopilot.commands()} == {6}


@in_loop
async def test_a_peer_that_keeps_hanging_up_is_not_spun_on():
    server = await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0)
    began_s = time.monotonic()
    async with server, watching(f"tcp:127.0.0.1:{server.sockets[0].getsockname()[1]}") as watch:
        await watch.until(lambda: watch.link.counters.connections == 3)
        assert time.monotonic() - began_s >= 1
        assert any("closed the connection" in state.reason for state in watch.all(LinkState))


@in_loop
async def test_a_silent_connection_is_opened_afresh_and_names_the_likely_causes(tmp_path):
    async with linked(Scripted(frozen=True), "serial", tmp_path, ready=False, timeout_s=0.3) as watch:
        await watch.until(lambda: watch.link.counters.connections == 2 and "no heartbeat" in watch.reason)
        assert "921600 baud" in watch.reason
        assert "/dev/ttyAMA0" in watch.reason


@in_loop
async def test_what_cannot_be_opened_is_explained(tmp_path):
    (tmp_path / "firmware.elf").write_text("#!/bin/sh\n")
    async with linked(Scripted(), "serial", tmp_path):
        with socket.socket(type=socket.SOCK_DGRAM) as taken, socket.socket() as deaf:
            taken.bind(("127.0.0.1", 0))
            deaf.bind(("127.0.0.1", 0))
            for url, cure in {
                f"{tmp_path}/absent": "check the cable",
                f"{tmp_path}/firmware.elf": "not a serial device",
                f"{tmp_path}/serial0": "another program holds the port",
                f"udp:127.0.0.1:{taken.getsockname()[1]}": "another program listens",
                f"tcp:127.0.0.1:{deaf.getsockname()[1]}": "start the router",
            }.items():
                async with watching(url) as watch:
                    await watch.until(lambda watch=watch: watch.reason)
                    assert cure in watch.reason


@pytest.mark.parametrize("seed", range(5))
def test_garbage_between_frames_costs_none_of_them(seed):
    rng, autopilot = random.Random(seed), Scripted()
    frames = [frame(autopilot.position(), 1, 1), autopilot.heartbeat().pack(autopilot.codec, True)] * 200
    junk = [rng.randbytes(rng.randrange(40)) + rng.choice([b"\xfd", b"\xfe", frames[0][:9]]) for _ in frames]
    stream = b"".join(noise + good for noise, good in zip(junk, frames, strict=True)) + bytes(300)
    counters, found, at = Counters(), [], 0
    framer = Framer(counters)
    while at < len(stream):
        size = rng.randrange(1, 90)
        found += [each.raw for each in framer.split(stream[at : at + size])]
        at += size
    assert found == frames
    assert counters.garbage_bytes == sum(map(len, junk)) + 300


def test_a_message_newer_than_the_dialect_is_kept_for_the_log():
    known, body = frame(Scripted().heartbeat(), 1, 1), bytes([1, 0, 0, 0, 1, 1, 0x99, 0x99, 0, 7])
    newer = b"\xfd" + body + mav.x25crc(body + b"*").crc.to_bytes(2, "little")
    assert [each.raw for each in Framer(Counters()).split(known + newer + known)] == [known, newer, known]


@in_loop
async def test_every_frame_both_ways_is_logged_but_never_a_key():
    autopilot = Scripted()
    async with linked(autopilot) as watch:
        autopilot.write(frame(mav.MAVLink_setup_signing_message(1, 1, KEY, 1), 255, 190) + b"login: " * 50)
        await flight_time(autopilot, watch, 1)
        assert {bytes(message.get_msgbuf()) for message in autopilot.received} <= set(watch.frames)
        counters = watch.link.counters
        assert len(watch.frames) == counters.frames_in + counters.frames_out - 1
        assert KEY not in b"".join(watch.frames)
        assert (counters.garbage_bytes, watch.up) == (350, True)


@in_loop
async def test_an_error_in_a_callback_ends_the_run():
    def fail(event):
        if isinstance(event, Mission):
            raise OSError("the caller's own")

    autopilot = Scripted()
    wire, running = Wire(autopilot, "tcp", None), asyncio.create_task(autopilot.run())
    with pytest.raises(OSError, match="the caller's own"):
        await AutopilotLink(LinkSettings(wire.url), fail).run()
    running.cancel()
    wire.pull()


@in_loop
async def test_with_a_key_unsigned_altered_and_repeated_frames_change_nothing():
    autopilot = Scripted(KEY, mode=6)
    async with linked(autopilot, signing_key=KEY) as watch:
        in_auto = Scripted().heartbeat()
        old = autopilot.send(in_auto)
        await flight_time(autopilot, watch, 1)
        seen = len(watch.all(Status))
        late = Scripted(bytes(32))
        late.codec.signing.timestamp = 2**47
        autopilot.write(old + frame(in_auto, 1, 1) + late.send(in_auto) + old[:-7] + b"\x7f" + old[-6:])
        await watch.until(lambda: watch.link.counters.bad_signatures == 4)
        assert (len(watch.all(Status)), watch.last(Status).mode) == (seen, "RTL")
        autopilot.mode = 3
        await watch.until(lambda: watch.last(Status).mode == "AUTO")
        assert await watch.link.set_speed(5, always) is Outcome.ACCEPTED
        assert autopilot.codec.signing.badsig_count == 0
        assert autopilot.codec.signing.timestamp < 10**13 + 10**6


@in_loop
async def test_signing_recovers_when_a_reboot_sets_the_autopilots_timestamp_back():
    autopilot = Scripted(KEY)
    async with linked(autopilot, signing_key=KEY) as watch:
        autopilot.codec.signing.timestamp, autopilot.boot_ms = 10**9, 0
        await watch.until(lambda: watch.up and watch.last(Fix).time_s < 60)
        assert await watch.link.set_speed(5, always) is Outcome.ACCEPTED


@in_loop
async def test_a_key_that_the_autopilot_lacks_is_named():
    async with linked(Scripted(), ready=False, signing_key=KEY, timeout_s=0.3) as watch:
        await watch.until(lambda: "not signed" in watch.reason)
        assert not watch.all(Vehicle)
