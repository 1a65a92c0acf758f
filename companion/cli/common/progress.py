"""The progress bar of the ground planners."""

from typing import Self

_LAYOUT = "{desc:8} {percentage:3.0f}%|{bar}| {elapsed}"


class ProgressBar:
    """A bar from 0 to 1. It shows only on a terminal, once the work proves slow."""

    def __init__(self) -> None:
        from tqdm import tqdm  # slow to import, and `--help` needs no bar

        self._bar = tqdm(total=1.0, bar_format=_LAYOUT, disable=None, leave=False, delay=0.5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def report(self, stage: str, done: float) -> None:
        self._bar.set_description_str(stage, refresh=False)
        self._bar.update(done - self._bar.n)
