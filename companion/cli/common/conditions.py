"""The options for payload and air, as `fit`, `plan` and `tour` share them."""

import argparse
from collections.abc import Callable

from companion.formats.numbers import parse_number


def within(low: float, high: float) -> Callable[[str], float]:
    """An argparse type."""

    def number(text: str) -> float:
        try:
            value = parse_number(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return value

    return number


def add_condition_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument("--payload-kg", type=within(0, 200), metavar="KG", help="the load carried")
    group.add_argument(
        "--altitude-m", type=within(-500, 7000), metavar="M", help="of the site, above the sea"
    )
    group.add_argument("--temperature-c", type=within(-50, 60), metavar="C", help="of the air")
