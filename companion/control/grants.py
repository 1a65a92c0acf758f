"""Which node has the channel."""

from collections.abc import Iterable, Sequence

from companion.control.contact import QUIET_S, Contact

_STILL_FLOWING_S = 0.7


def choose(contacts: Iterable[Contact], order: Sequence[str], granted: str | None) -> str | None:
    """The first of the schedule's order that is in range; failing that, anyone who can use the channel."""
    ranks = {name: rank for rank, name in reversed(list(enumerate(order)))}

    def standing(contact: Contact) -> tuple[object, ...]:
        name = contact.report.id
        return (
            not contact.in_range,
            bool(contact.dropped) or contact.finished,
            contact.quiet_s // QUIET_S,  # silent nodes take turns, after all the others
            ranks.get(name, len(order)),
            -contact.report.priority,
            name != granted,
            name,
        )

    able = [
        contact
        for contact in contacts
        if contact.report.bytes_waiting > 0
        and (contact.in_range or (contact.flowing and contact.quiet_s < _STILL_FLOWING_S))
    ]
    return min(able, key=standing).report.id if able else None
