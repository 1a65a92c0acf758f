"""The result of one check."""

import shlex
from dataclasses import dataclass
from enum import StrEnum

UNREAD_CURE = "run this again; if it stays, the link is losing messages"


def shell(*words: object) -> str:
    """A command for a cure, fit to paste whatever a path holds."""
    return shlex.join(map(str, words))


class Verdict(StrEnum):
    """How a check came out."""

    OK = "ok"
    WARN = "warn"  # it works, but not as well or as safely as it should
    FAIL = "fail"
    SKIP = "skip"  # it cannot be judged now


@dataclass(frozen=True)
class Finding:
    """What one check found. A warning or a failure has a cure."""

    name: str
    status: Verdict
    detail: str
    cure: str | None = None


@dataclass(frozen=True)
class Check:
    """Makes findings under one name."""

    name: str

    def ok(self, detail: str) -> Finding:
        return Finding(self.name, Verdict.OK, detail)

    def skip(self, detail: str) -> Finding:
        return Finding(self.name, Verdict.SKIP, detail)

    def warn(self, detail: str, cure: str) -> Finding:
        return Finding(self.name, Verdict.WARN, detail, cure)

    def fail(self, detail: str, cure: str) -> Finding:
        return Finding(self.name, Verdict.FAIL, detail, cure)

    def fail_with(self, message: object, otherwise: str) -> Finding:
        """Our errors read "cause; cure". `otherwise` is the cure for one that gives none."""
        cause, _, cure = str(message).rpartition("; ")
        if not cause or cure.startswith("found "):
            return self.fail(str(message), otherwise)
        return self.fail(cause, cure)
