"""The progress bar of the ground planners."""

from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm

_LAYOUT = "{desc:8} {percentage:3.0f}%|{bar}| {elapsed}"


def progress_bar(stage: str) -> "tqdm[NoReturn]":
    """Runs from 0 to 1. It shows only on a terminal, and only once the work proves slow."""
    from tqdm import tqdm  # slow to import, and most plans need no bar

    return tqdm(desc=stage, total=1.0, bar_format=_LAYOUT, disable=None, leave=False, delay=0.5)
