"""A transparent serial radio module (LoRa, XBee, SiK) on the event loop. It reopens a lost port."""

import asyncio
import os
from collections.abc import Callable

import serial

_REOPEN_S = 1.0


class SerialRadio:
    """`error` says why the port is closed. What is sent meanwhile is dropped, as if lost on the air."""

    def __init__(self, port: str, baud: int, on_bytes: Callable[[bytes], None]) -> None:
        self.error: str | None = None
        self._port = port
        self._baud = baud
        self._on_bytes = on_bytes
        self._handle: int | None = None
        self._failed = asyncio.Event()

    def send(self, frame: bytes) -> None:
        if self._handle is None:
            return
        try:
            os.write(self._handle, frame)
        except OSError as error:  # a full buffer too: its frames would go out late, and all at once
            self._fail(error.strerror)

    async def run(self) -> None:
        """Runs until cancelled."""
        while True:
            try:
                port = await asyncio.to_thread(serial.Serial, self._port, self._baud, exclusive=True)
            except (OSError, ValueError) as error:
                number = getattr(error, "errno", None)
                self._fail(os.strerror(number) if number else str(error))
            else:
                await self._serve(port)
            await asyncio.sleep(_REOPEN_S)

    async def _serve(self, port: serial.Serial) -> None:
        loop = asyncio.get_running_loop()
        handle = port.fileno()
        self._handle = handle
        self.error = None
        self._failed.clear()
        loop.add_reader(handle, self._read, handle)
        try:
            await self._failed.wait()
        finally:
            self._handle = None
            loop.remove_reader(handle)
            await asyncio.to_thread(port.close)  # closing a tty waits for its output to drain

    def _read(self, handle: int) -> None:
        try:
            data = os.read(handle, 1024)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error.strerror)
            return
        if data:
            self._on_bytes(data)
        else:
            self._fail("it was unplugged")

    def _fail(self, reason: str | None) -> None:
        self.error = f"{self._port}: {reason}"
        self._failed.set()
