"""Runs jobs one at a time in a process that is kept warm, and killed at the time limit."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from companion.collect import wire
from companion.collect.worker import FRAME
from companion.errors import InputError

_LOAD_LIMIT_S = 60.0
_WORKER = (
    "import sys; sys.path[:] = sys.argv[4:]; from companion.collect.worker import serve; "
    "serve(sys.argv[1], sys.argv[2], float(sys.argv[3]))"
)


class JobRunner:
    """The limit is in real seconds, since it bounds real computing."""

    def __init__(
        self, handler: str, store_path: Path, limit_s: float, on_result: Callable[[str, wire.Result], None]
    ) -> None:
        self._handler = handler
        self._store_path = store_path
        self._limit_s = limit_s
        self._on_result = on_result
        self._queue: dict[str, bytes] = {}  # a node has one open job at most
        self._wake = asyncio.Event()
        self._process: asyncio.subprocess.Process | None = None

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def submit(self, node_id: str, job_id: bytes) -> None:
        self._queue[node_id] = job_id
        self._wake.set()

    async def start(self) -> None:
        """Loads the handler, so that a wrong name is found on the ground."""
        arguments = [self._handler, str(self._store_path), str(self._limit_s), *sys.path]
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-c", _WORKER, *arguments),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        status, data = await self._exchange(b"", _LOAD_LIMIT_S)
        if status != wire.JobStatus.DONE:
            await self.stop()
            raise InputError(
                f"the job handler {self._handler!r} cannot be loaded: {data.decode()}; "
                "give summary, or an installed function as package.module:function"
            )

    async def stop(self) -> None:
        process = self._process
        self._process = None
        if process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever the handler started
            await process.wait()

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._queue:
                node_id, job_id = next(iter(self._queue.items()))
                status, data = await self._run_one(job_id)
                del self._queue[node_id]
                self._on_result(node_id, wire.Result(job_id, status, data))

    async def _run_one(self, job_id: bytes) -> tuple[wire.JobStatus, bytes]:
        if self._process is None or self._process.returncode is not None:
            try:
                await self.start()
            except (InputError, OSError) as error:
                return wire.JobStatus.FAILED, str(error).encode(errors="replace")
        return await self._exchange(job_id, self._limit_s)

    async def _exchange(self, request: bytes, limit_s: float) -> tuple[wire.JobStatus, bytes]:
        process = self._process
        if not (process and process.stdin and process.stdout):
            raise RuntimeError("the worker is not running")
        try:
            async with asyncio.timeout(limit_s):
                process.stdin.write(request)
                status, length = FRAME.unpack(await process.stdout.readexactly(FRAME.size))
                return wire.JobStatus(status), await process.stdout.readexactly(length)
        except TimeoutError:
            failure = wire.JobStatus.TIMED_OUT, f"stopped at the limit of {limit_s:g} s".encode()
        except asyncio.IncompleteReadError:
            failure = wire.JobStatus.FAILED, b"the handler's process ended without a result"
        await self.stop()
        return failure
