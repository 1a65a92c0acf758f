"""The node on real MicroPython with 96 kB of heap, against the real service and real Mosquitto."""

import asyncio
import json
import time

from tests.hw.watch import in_loop
from tests.micropython.bench import set_bench, until, write_files


class SlowLink:
    """A relay that takes all that the node sends at once, and passes it on slowly."""

    def __init__(self, port, rate_bytes_per_s):
        self.port = port
        self.rate_bytes_per_s = rate_bytes_per_s
        self.sent_bytes = 0

    async def relay(self, node_reader, node_writer):
        broker_reader, broker_writer = await asyncio.open_connection("127.0.0.1", self.port)
        try:
            await asyncio.gather(
                self.carry(node_reader, broker_writer, True), self.carry(broker_reader, node_writer)
            )
        except (OSError, asyncio.CancelledError):
            node_writer.close()

    async def carry(self, reader, writer, upward=False):
        while data := await reader.read(400):
            if upward:
                self.sent_bytes += len(data)
                await asyncio.sleep(len(data) / self.rate_bytes_per_s)
            writer.write(data)
        writer.close()


@in_loop
async def test_nothing_is_lost_or_doubled_by_kills_restarts_or_a_slow_link(tmp_path):
    async with set_bench(tmp_path) as bench:
        sizes = {"large.bin": 1_500_000, "é/deep/empty": 0} | {f"{n}.bin": 1 + 90 * n for n in range(60)}
        files = write_files(bench.outbox, sizes)
        (bench.outbox / ".unfinished").write_text("being written")
        shares = await bench.deliver_with_kills(files, 4)
        assert 0 < shares[0] < 1
        assert bench.stored() == sorted(files.items())
        assert (bench.outbox / ".unfinished").exists()

        # It claims ten times what this link carries, and has a job.
        bench.kill_node()
        link = SlowLink(bench.broker.settings.port, 10_000)
        async with await asyncio.start_server(link.relay, "127.0.0.1", 0) as server:
            files |= write_files(bench.outbox, {"slow.bin": 30_000}, seed=1)
            bench.start_node(port=server.sockets[0].getsockname()[1], compute_s=0.1, keep=True)
            await until(lambda: list(bench.outbox.glob(".results/*.result")))
            assert link.sent_bytes < 1.4 * 30_000
            assert [path.read_bytes() for path in bench.outbox.glob(".sent/*")] == [files["slow.bin"]]

            # The same process, through a new service and a new broker, with a file that comes later.
            bench.service.kill()
            bench.service.wait()
            bench.broker.kill()
            files["later.csv"] = b"t\n1\n3\n"
            (bench.outbox / "later.csv").write_bytes(files["later.csv"])
            written_s = time.time()
            bench.broker.start()
            bench.start_service()
            await until(lambda: len(list(bench.outbox.glob(".results/*.result"))) == 2)
            bench.kill_node()
        newest = max(bench.outbox.glob(".results/*"), key=lambda path: path.stat().st_mtime)
        assert newest.stat().st_mtime > written_s
        assert '"mean": 2.0' in json.dumps(json.loads(newest.read_text()))
        assert bench.stored() == sorted(files.items())
