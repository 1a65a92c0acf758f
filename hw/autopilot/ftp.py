"""Files on the autopilot's card, over MAVLink FTP (https://mavlink.io/en/services/ftp.html).

One request is in flight at a time. A repeat keeps its sequence number, so the autopilot answers it from
memory and does not act twice. That is slower than bursts, and ample for a script.
"""

import random
import struct
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from hw.autopilot.ground import GroundError, GroundSession
from hw.autopilot.wire import AUTOPILOT_COMPONENT, OWN_COMPONENT, Message, is_for_us, mavlink

# Sequence number, session, opcode, size, the opcode answered, end of burst, padding, offset.
_HEADER = struct.Struct("<HBBBBBBI")
_PAYLOAD_BYTES = 251
_DATA_BYTES = _PAYLOAD_BYTES - _HEADER.size
_SESSION = OWN_COMPONENT  # ArduPilot takes the client's number; ground stations count from 0
_MAX_ENTRIES = 1000


class Opcode(IntEnum):
    """What a packet asks for, or answers."""

    TERMINATE_SESSION = 1
    LIST_DIRECTORY = 3
    OPEN_FOR_READING = 4
    READ_FILE = 5
    CREATE_FILE = 6
    WRITE_FILE = 7
    REMOVE_FILE = 8
    CREATE_DIRECTORY = 9
    RENAME = 13
    ACK = 128
    NAK = 129


class Refusal(IntEnum):
    """The reasons in a NAK that we tell apart."""

    INVALID_SESSION = 4
    END_OF_FILE = 6
    FILE_EXISTS = 8
    FILE_NOT_FOUND = 10


class FtpRefusedError(GroundError):
    """The autopilot answered with a NAK."""

    def __init__(self, opcode: Opcode, path: str, reason: int) -> None:
        cure = "check that its SD card is in, sound and not full"
        if reason == Refusal.INVALID_SESSION:
            cure = "let the ground station finish its transfer, and run this again"
        action = opcode.name.lower().replace("_", " ")
        super().__init__(f"{path}: the autopilot refuses to {action} (FTP error {reason}); {cure}")
        self.reason = reason


class Entry(NamedTuple):
    """A file in a folder."""

    name: str
    size_bytes: int


class FtpClient:
    """Every method raises GroundError if the autopilot refuses, falls silent or is armed."""

    def __init__(self, session: GroundSession) -> None:
        self._session = session
        # Not from 0, or a first request could pass for a repeat of an earlier run's last.
        self._sequence = random.SystemRandom().randrange(2**16)

    async def list_files(self, folder: str) -> list[Entry] | None:
        """None if the folder cannot be opened. Folders within it are left out."""
        lines: list[bytes] = []
        while len(lines) < _MAX_ENTRIES:
            try:
                data = await self._request(Opcode.LIST_DIRECTORY, folder, folder.encode(), len(lines))
            except FtpRefusedError as refused:
                if refused.reason == Refusal.INVALID_SESSION:
                    raise
                return _files(lines) if lines or refused.reason == Refusal.END_OF_FILE else None
            if not (more := [line for line in data.split(b"\0") if line]):
                return _files(lines)
            lines += more
        raise GroundError(f"{folder}: the autopilot holds {_MAX_ENTRIES} files or more there; remove some")

    async def read(self, path: str, max_bytes: int) -> bytes:
        """At most the file's first `max_bytes`."""
        await self._close(path)
        await self._request(Opcode.OPEN_FOR_READING, path, path.encode())
        content = b""
        try:
            while len(content) < max_bytes and (
                more := await self._request(Opcode.READ_FILE, path, offset=len(content), size=_DATA_BYTES)
            ):
                content += more
        except FtpRefusedError as refused:
            if refused.reason != Refusal.END_OF_FILE:
                raise
        await self._close(path)
        return content[:max_bytes]

    async def write(self, path: str, content: bytes) -> None:
        await self._close(path)
        await self._request(Opcode.CREATE_FILE, path, path.encode())
        for offset in range(0, len(content), _DATA_BYTES):
            await self._request(Opcode.WRITE_FILE, path, content[offset : offset + _DATA_BYTES], offset)
        await self._close(path)

    async def make_folder(self, path: str) -> None:
        """It may exist already."""
        await self._request_unless(Refusal.FILE_EXISTS, Opcode.CREATE_DIRECTORY, path)

    async def remove(self, path: str) -> None:
        """It may be gone already."""
        await self._request_unless(Refusal.FILE_NOT_FOUND, Opcode.REMOVE_FILE, path)

    async def rename(self, old: str, new: str) -> None:
        """On a FAT card, `new` must not exist."""
        await self._request(Opcode.RENAME, old, f"{old}\0{new}".encode())

    async def _close(self, path: str) -> None:
        """Also closes a file that an interrupted run left open."""
        with suppress(FtpRefusedError):  # none was open
            await self._request(Opcode.TERMINATE_SESSION, path)

    async def _request_unless(self, harmless: Refusal, opcode: Opcode, path: str) -> None:
        try:
            await self._request(opcode, path, path.encode())
        except FtpRefusedError as refused:
            if refused.reason != harmless:
                raise

    async def _request(
        self, opcode: Opcode, path: str, data: bytes = b"", offset: int = 0, size: int | None = None
    ) -> bytes:
        """The answer's data. `path` is for messages."""
        if len(data) > _DATA_BYTES:
            raise GroundError(f"{path}: the name is too long for MAVLink FTP; shorten it on the card")
        system = self._session.system
        header = _HEADER.pack(self._sequence, _SESSION, opcode, size or len(data), 0, 0, 0, offset)
        payload = (header + data).ljust(_PAYLOAD_BYTES, b"\0")
        request = mavlink.MAVLink_file_transfer_protocol_message(0, system, AUTOPILOT_COMPONENT, payload)
        answer_sequence = (self._sequence + 1) % 2**16
        self._sequence = (self._sequence + 2) % 2**16

        def answers(message: Message) -> bool:
            if message.get_type() != "FILE_TRANSFER_PROTOCOL" or not is_for_us(message, system):
                return False
            sequence, _, _, _, answered, *_ = _HEADER.unpack_from(bytes(message.payload))
            return bool(sequence == answer_sequence and answered == opcode)

        answer = await self._session.ask(request, answers)
        if answer is None:
            raise GroundError(
                f"{path}: the autopilot does not answer over MAVLink FTP; check the link, that its port "
                "runs MAVLink 2 (SERIALn_PROTOCOL 2), and that BRD_OPTIONS does not turn FTP off"
            )
        reply = bytes(answer.payload)
        _, _, verdict, reply_bytes, *_ = _HEADER.unpack_from(reply)
        if verdict != Opcode.ACK:
            raise FtpRefusedError(opcode, path, reply[_HEADER.size])
        return reply[_HEADER.size : _HEADER.size + reply_bytes]


def _files(lines: list[bytes]) -> list[Entry]:
    """A file's line is "F", its name, a tab and its size."""
    rows = (line[1:].decode(errors="replace").rpartition("\t") for line in lines if line.startswith(b"F"))
    return [Entry(name, int(size)) for name, _, size in rows if size.isdecimal()]
