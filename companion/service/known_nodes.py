"""The nodes that the service knows of without having heard them, so that none goes missing quietly."""

from collections.abc import Collection, Container
from pathlib import Path
from typing import Any

from companion.control.messages import Note
from companion.report.contacts import (
    FLIGHTS_RECALLED,
    FROM_FLIGHT,
    FROM_KEYS,
    KNOWN_NODES_NOTE,
    last_contacts,
)
from companion.service.recorder import flight_folders

MAX_NAMED = 200  # in the status document


class KnownNodes:
    """With a keys file, the nodes in it: no other can be heard. Without one, those of the last flights.

    Nodes from a list need no entry here, since the controller already expects them.
    """

    def __init__(self, keyed: Collection[str] | None, flights_dir: Path) -> None:
        self._has_keys = keyed is not None
        self._flights_dir = flights_dir
        self._sources = dict.fromkeys(keyed or (), FROM_KEYS)
        self._is_whole = self._has_keys

    def recall(self) -> None:
        """Reads the last flights' records. It blocks, so call it in a thread, and between flights."""
        if not self._has_keys:
            flights = flight_folders(self._flights_dir)[-FLIGHTS_RECALLED:]
            self._sources = dict.fromkeys(last_contacts(flights), FROM_FLIGHT)
            self._is_whole = True

    def note(self) -> Note:
        """For the start of a flight's record, where the report finds it.

        Before the first `recall` it lists nothing, and the report then reads the earlier flights itself.
        """
        return Note(KNOWN_NODES_NOTE, {"nodes": self._sources if self._is_whole else None})

    def counted_in(self, status: dict[str, Any], tracked: Container[str]) -> dict[str, Any]:
        """The status document with the nodes that are not among the controller's `tracked` ids."""
        unheard = [name for name in self._sources if name not in tracked]
        return {
            **status,
            "nodes_total": status["nodes_total"] + len(unheard),
            "nodes_unheard": len(unheard),
            "unheard": unheard[:MAX_NAMED],
        }
