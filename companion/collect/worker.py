"""The process in which a handler runs: job ids come in on standard input, results go out."""

import importlib
import math
import os
import signal
import struct
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import BinaryIO

from companion.collect import wire
from companion.collect.store import Store

ENTRY_POINT_GROUP = "uav_companion.handlers"
_BUILT_IN = {"summary": "companion.collect.handlers:summary"}
MAX_JOB_BYTES = 256 * 2**20
FRAME = struct.Struct(">BH")  # status and length


@dataclass(frozen=True, slots=True)
class Job:
    """What a handler is given. It returns the result as bytes."""

    node: str
    files: Sequence[tuple[str, bytes]]  # name and content, in order of arrival


def serve(handler_name: str, store_path: str, limit_s: float) -> None:
    # The handler gets neither pipe, so that its prints and reads cannot upset them.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    try:
        handler = _load(handler_name)
    except Exception as error:
        _reply(replies, wire.JobStatus.FAILED, _describe(error))
        return
    _reply(replies, wire.JobStatus.DONE, b"")
    os.nice(5)  # the control loop comes first
    while job_id := requests.read(8):
        signal.alarm(math.ceil(limit_s) + 2)  # ends a stuck handler even if the service was killed
        try:
            data = _run(handler, Path(store_path), job_id)
            status = wire.JobStatus.DONE
        except Exception as error:
            data = _describe(error)
            status = wire.JobStatus.FAILED
        signal.alarm(0)
        _reply(replies, status, data)


def _load(name: str) -> Callable[[Job], object]:
    module, colon, function = _BUILT_IN.get(name, name).partition(":")
    if colon:
        handler = getattr(importlib.import_module(module), function)
    elif found := entry_points(group=ENTRY_POINT_GROUP, name=name):
        handler = found[name].load()
    else:
        raise LookupError(f"no entry point of that name in the group {ENTRY_POINT_GROUP}")
    if not callable(handler):
        raise TypeError("it is not a function")
    return handler  # type: ignore[no-any-return]


def _run(handler: Callable[[Job], object], store_path: Path, job_id: bytes) -> bytes:
    with Store(store_path) as store:
        files = store.files_of_job(job_id)
        if sum(file.size for file in files) > MAX_JOB_BYTES:
            raise ValueError(f"the upload is over the limit of {MAX_JOB_BYTES // 2**20} MiB for a job")
        job = Job(files[0].node, [(file.name or "", store.content(file)) for file in files])
    result = handler(job)
    if not isinstance(result, bytes):
        raise TypeError(f"the handler returned {type(result).__name__}, not bytes")
    if len(result) > wire.MAX_RESULT_BYTES:
        raise ValueError(f"the result has {len(result)} bytes; the limit is {wire.MAX_RESULT_BYTES}")
    return result


def _describe(error: Exception) -> bytes:
    return f"{type(error).__name__}: {error}"[:300].encode(errors="replace")


def _reply(replies: BinaryIO, status: wire.JobStatus, data: bytes) -> None:
    try:
        replies.write(FRAME.pack(status, len(data)) + data)
        replies.flush()
    except BrokenPipeError:
        sys.exit()
