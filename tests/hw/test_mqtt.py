"""The MQTT link against brokers that misbehave, and against an independent client."""

import asyncio
import contextlib
import random

import aiomqtt
import pytest

from hw import mqtt_packets
from hw.mqtt import BrokerSettings, MqttLink
from sitl.broker import Mosquitto, find_mosquitto
from tests.collect.live import running, until

ACCEPTED = bytes.fromhex("20020000 9003000100")


@contextlib.asynccontextmanager
async def broker_that(answers):
    """Gives each connection its answer, then says no more. Lists what came, and which connections ended."""
    greetings, ended = [], []

    async def serve(reader, writer):
        number = len(greetings)
        greetings.append(await reader.read(1000))
        writer.write(answers[min(number, len(answers) - 1)])
        with contextlib.suppress(ConnectionError):
            await reader.read()
        ended.append(number)
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield BrokerSettings(port=server.sockets[0].getsockname()[1]), greetings, ended
    finally:
        server.close()


@pytest.mark.parametrize("first", [b"", ACCEPTED], ids=["no answer to the login", "silent after it"])
def test_a_connection_given_up_on_is_closed_and_the_next_takes_its_id(first):
    async def main():
        async with broker_that([first, ACCEPTED]) as (settings, greetings, ended):
            link = MqttLink(settings, ["x"], print, will=("status", b"offline"), stall_s=0.5)
            async with running(link.run()):
                await until(lambda: len(greetings) > 1 and link.connected, 20)
                await until(lambda: 0 in ended, 5)
            assert greetings[0] == greetings[1]

    asyncio.run(main())


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (bytes.fromhex("20020004"), "Bad user name or password"),
        (bytes.fromhex("20020000 9003000180"), "access list"),
        (bytes.fromhex("30ffffffff"), "not MQTT"),
        (bytes.fromhex("3002ffff"), "not MQTT"),
    ],
)
def test_a_refusal_or_nonsense_is_explained(answer, words):
    async def main():
        async with broker_that([answer]) as (settings, _, _):
            link = MqttLink(settings, ["x"], print)
            async with running(link.run()):
                await until(lambda: link.error, 20)
            return link

    link = asyncio.run(main())
    assert words in link.error
    assert link.connections == 0


@pytest.mark.parametrize("seed", range(5))
def test_packets_are_found_however_the_stream_is_cut_and_a_huge_one_is_skipped(seed):
    generator = random.Random(seed)
    payloads = [generator.randbytes(size) for size in (0, 124, 125, 16_380, 16_381, 2**20, 5)]
    stream = b"".join(mqtt_packets.publish("t", payload, False) for payload in payloads)
    splitter, found, at = mqtt_packets.Splitter(), [], 0
    while at < len(stream):
        step = generator.choice([1, 2, 3, 100, 9000])
        found += [mqtt_packets.published(*packet) for packet in splitter.feed(stream[at : at + step])]
        at += step
    assert found == [("t", payload) for payload in payloads if len(payload) < 2**20]


@pytest.mark.skipif(not find_mosquitto(), reason="mosquitto is not installed")
def test_an_idle_link_lives_on_pings_and_agrees_with_another_client(tmp_path):
    payloads = [bytes(range(256)) * count for count in (0, 1, 70)]
    received = []

    async def main(settings):
        link = MqttLink(settings, ["down/+"], lambda *message: received.append(message), stall_s=1)
        async with running(link.run()), aiomqtt.Client(settings.host, settings.port) as other:
            await other.subscribe("up/é")
            await until(lambda: link.connected)
            await asyncio.sleep(2.6)
            for payload in payloads:
                link.publish("up/é", payload)
                await other.publish("down/é", (await anext(other.messages)).payload)
            await until(lambda: len(received) == len(payloads), 20)
        assert link.connections == 1

    with Mosquitto(tmp_path) as broker:
        asyncio.run(main(broker.settings))
    assert received == [("down/é", payload) for payload in payloads]
