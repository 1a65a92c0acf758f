"""What the parts of the page share. Every text goes in as a label, which never holds markup."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from nicegui import ui


@dataclass
class _Part:
    container: ui.element
    state: Callable[[], object]
    build: Callable[[], None]
    shown: object


class Watcher:
    """Builds each part of the page again when the state that it shows has changed.

    So no handler needs to know which parts its change concerns, and a second tab stays right.
    """

    def __init__(self) -> None:
        self._parts: list[_Part] = []

    def show(self, state: Callable[[], object], build: Callable[[], None]) -> None:
        with ui.element().classes("stack") as container:
            build()
        self._parts.append(_Part(container, state, build, state()))

    def update(self) -> None:
        for part in self._parts:
            state = part.state()
            if state != part.shown:
                part.shown = state
                part.container.clear()
                with part.container:
                    part.build()


@contextmanager
def section(title: str, name: str) -> Iterator[None]:
    with ui.element("section").classes(f"stack {name}").props(f'aria-label="{title}"'):
        ui.label(title).classes("title")
        yield


def lines(texts: Iterable[str], classes: str) -> None:
    for text in texts:
        ui.label(text).classes(classes)
