"""Becomes a SITL process that cannot outlive us or listen to the network.

    python confine.py PARENT_PID {bind|no-bind} PROGRAM [ARGUMENT ...]

It runs isolated, as a file, so it may import only the standard library.
"""

import ctypes
import os
import platform
import signal
import struct
import sys

# From Linux's prctl.h, seccomp.h and filter.h.
_PR_SET_PDEATHSIG = 1
_PR_SET_SECCOMP = 22
_PR_SET_NO_NEW_PRIVS = 38
_SECCOMP_MODE_FILTER = 2
_LOAD_WORD = 0x20
_JUMP_IF_EQUAL = 0x15
_RETURN = 0x06
_SKIP_AND_SUCCEED = 0x0005_0000  # SECCOMP_RET_ERRNO, with the error number 0
_ALLOW = 0x7FFF_0000
_BIND_CALL = {"x86_64": 49, "aarch64": 200}


def _prctl(*arguments: int) -> bool:
    padded = [*arguments, 0, 0, 0, 0][:5]
    return bool(ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, padded)) == 0)


def _disable_bind() -> bool:
    """Make every bind() report success and do nothing. Returns whether this system can."""
    if sys.platform != "linux" or platform.machine() not in _BIND_CALL:
        return False
    rules = [
        (_LOAD_WORD, 0, 0, 0),  # the call's number
        (_JUMP_IF_EQUAL, 0, 1, _BIND_CALL[platform.machine()]),
        (_RETURN, 0, 0, _SKIP_AND_SUCCEED),
        (_RETURN, 0, 0, _ALLOW),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
    program = ctypes.create_string_buffer(struct.pack("HP", len(rules), ctypes.addressof(code)))
    if not _prctl(_PR_SET_NO_NEW_PRIVS, 1):
        return False
    return _prctl(_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, ctypes.addressof(program))


def main(parent_pid: str, binding: str, *command: str) -> None:
    if sys.platform == "linux":  # SITL watches its parent too, but cannot while it is held
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(parent_pid):
        return
    if binding == "no-bind" and not _disable_bind():
        sys.exit("before 4.5 it takes RC input from any address, and only 64-bit Linux can stop that")
    try:
        os.execv(command[0], command)
    except OSError as error:
        sys.exit(error.strerror)


if __name__ == "__main__":
    main(*sys.argv[1:])
