"""How a long search reports its progress, and is told to stop."""

from collections.abc import Callable

Advance = Callable[[float], bool]
"""Is told the share of the work that is done, and answers whether to go on."""

StagedAdvance = Callable[[str, float, float], bool]
"""Is told a stage's name, and the shares of all work done now and by that stage's end. False ends it."""


def keep_going(*_: object) -> bool:
    """The callback of a caller that neither watches nor interrupts."""
    return True


def stage(progress: StagedAdvance, name: str, start: float, end: float) -> Advance:
    """The callback for one stage, which is the part of all work from `start` to `end`."""
    return lambda share: progress(name, start + share * (end - start), end)
