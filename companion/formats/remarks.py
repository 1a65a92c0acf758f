"""The log on which readers say what they assumed or left out.

A nodes file is read from many depths (an option, a scenario, the service's config), and each caller
shows remarks in its own way. So they travel as log records and not through every signature between.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG = logging.getLogger("companion.inputs")


def remark(text: str) -> None:
    _LOG.info("%s", text)


class _Collector(logging.Handler):
    def __init__(self, on_remark: Callable[[str], None]) -> None:
        super().__init__()
        self.remarks: list[str] = []
        self._on_remark = on_remark

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self.remarks:
            self.remarks.append(text)
            self._on_remark(text)


@contextmanager
def collected_remarks(on_remark: Callable[[str], None] = lambda _: None) -> Iterator[list[str]]:
    """Gives the list of remarks made inside the block, each once. They then reach no other log."""
    collector = _Collector(on_remark)
    level = _LOG.level
    propagate = _LOG.propagate
    _LOG.addHandler(collector)
    _LOG.setLevel(logging.INFO)
    _LOG.propagate = False
    try:
        yield collector.remarks
    finally:
        _LOG.removeHandler(collector)
        _LOG.setLevel(level)
        _LOG.propagate = propagate
