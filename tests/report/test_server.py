"""The status page's server, from the outside."""

import asyncio
import json
import socket
import time
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import pytest

from companion.formats.aircraft import write_aircraft
from companion.service.config import StatusSection, read_config
from companion.service.service import Service
from companion.service.status_page import MAX_CONNECTIONS, MAX_REQUEST_BYTES, StatusPage
from tests.report.made_up import AIRCRAFT

GET = b"GET /status.json HTTP/1.1\r\nHost: localhost\r\n\r\n"


def connect(server):
    return socket.create_connection(("127.0.0.1", urlsplit(server.page.url).port), timeout=60)


def read_all(client):
    return b"".join(iter(lambda: client.recv(2**20), b""))


def ask(server, request=GET):
    with connect(server) as client:
        client.sendall(request)
        head, _, body = read_all(client).partition(b"\r\n\r\n")
    return int(head.split()[1]), head, body


def is_hung_up(client):
    with suppress(ConnectionError):
        return client.recv(1) == b""
    return True


def test_the_default_is_loopback():
    assert StatusSection().host == "127.0.0.1"


def test_it_serves_the_page_and_the_newest_state(serve):
    states = iter([b'{"n":1}', b'{"n":2}'])
    server = serve(lambda: next(states))
    assert [ask(server)[2], ask(server)[2]] == [b'{"n":1}', b'{"n":2}']
    status, head, body = ask(server, b"GET /?from=bookmark HTTP/1.0\n\n")
    assert (status, body[:15]) == (200, b"<!doctype html>")
    assert f"Content-Length: {len(body)}\r\n".encode() in head
    assert ask(server, b"HEAD / HTTP/1.1\r\n\r\n") == (200, head, b"")


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (b"POST /status.json HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}", 405),
        (b"DELETE / HTTP/1.1\r\n\r\n", 405),
        (b"GET /../config.py HTTP/1.1\r\n\r\n", 404),
        (b"GET /live.js HTTP/1.1\r\n\r\n", 404),
        (b"\x16\x03\x01\xff\x00\r\n\r\n", 400),
        (b"\n\n", 400),
        (b"GET / HTTP/1.1\r\nCookie: " + b"x" * MAX_REQUEST_BYTES + b"\r\n\r\n", 431),
        (b"x" * 3 * MAX_REQUEST_BYTES, 431),
        (b"GET / HTTP/1.1\r\nHost: rebound.example\r\n\r\n", 403),
        (b"GET / HTTP/1.1\r\nHost: localhost.example:8780\r\n\r\n", 403),
        (b"GET / HTTP/1.1\r\nhost: LocalHost:9000\r\n\r\n", 200),
        (b"GET / HTTP/1.1\r\nHost: [::1]:9000\r\n\r\n", 200),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_each_request_gets_its_answer_and_does_no_harm(serve, sent, expected):
    server = serve()
    assert ask(server, sent)[0] == expected
    assert ask(server)[0] == 200


def test_silent_clients_lose_their_place_to_a_new_one(serve):
    server = serve(patience_s=3600)
    with ExitStack() as stack:
        silent = [stack.enter_context(connect(server)) for _ in range(MAX_CONNECTIONS + 10)]
        assert ask(server)[0] == 200
        assert all(map(is_hung_up, silent[:10]))
        silent[-1].sendall(GET)
        assert read_all(silent[-1]).startswith(b"HTTP/1.1 200")


def test_a_request_that_never_ends_is_dropped(serve):
    with connect(serve(patience_s=0.2)) as client:
        client.sendall(GET[:-2])
        assert is_hung_up(client)


def test_a_client_that_stops_reading_holds_up_nobody(serve):
    large = b"x" * 2**25  # more than the kernel will buffer
    states = iter([large, b"{}"])
    server = serve(lambda: next(states), patience_s=3600)
    with connect(server) as stuck:
        stuck.sendall(GET)
        assert stuck.recv(4) == b"HTTP"
        assert ask(server)[2] == b"{}"
        server.stop()
        assert len(read_all(stuck)) < len(large)


def test_requests_are_taken_at_a_limited_rate(serve):
    server, start_s = serve(), time.monotonic()
    with ExitStack() as stack:
        for client in [stack.enter_context(connect(server)) for _ in range(MAX_CONNECTIONS)][::-1]:
            client.sendall(GET)
            assert read_all(client).endswith(b"{}")
    assert time.monotonic() - start_s > 0.01 * (MAX_CONNECTIONS - 1)


def test_a_port_in_use_is_a_fault_until_it_is_free(serve):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        server = serve(port=port, retry_s=0.05)
        assert server.page.url is None
        assert f"127.0.0.1:{port}: Address already in use; change [status]" in server.page.fault
    while server.page.url is None:
        assert not server.task.done()
        time.sleep(0.01)
    assert ask(server)[0] == 200
    assert server.page.fault is None


def test_the_service_goes_on_without_its_page_and_says_so(tmp_path):
    async def faults_of(service):
        running = asyncio.create_task(service.run())
        while b"No status page" not in service.status_json:
            assert not running.done()
            await asyncio.sleep(0.05)
        assert not running.done()
        service.stop()
        await running
        return json.loads(service.status_json)["faults"]

    write_aircraft(tmp_path / "aircraft.json", AIRCRAFT)
    with socket.create_server(("127.0.0.1", 0)) as other:  # also stands in for a mute autopilot and broker
        port = other.getsockname()[1]
        (tmp_path / "companion.toml").write_text(
            'aircraft = "aircraft.json"\nstate_dir = "state"\nnodes.allow_without_keys = true\n'
            f'autopilot.url = "tcp:127.0.0.1:{port}"\nbroker.port = {port}\nstatus.port = {port}\n'
        )
        faults = asyncio.run(faults_of(Service(read_config(tmp_path / "companion.toml"))))
    assert f"{port}: Address already in use" in faults[-1]


def test_a_host_that_is_no_name_is_a_fault(serve):
    server = serve(host="a..b")  # refused before any look-up
    assert "a..b" in server.page.fault
    assert not server.task.done()


def test_a_page_that_is_off_opens_no_port_and_does_not_end_the_service():
    page = StatusPage(StatusSection(page=False, port=0), lambda: b"{}")
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(page.run(), 0.1))
    assert (page.url, page.fault) == (None, None)
