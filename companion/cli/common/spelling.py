"""One name for one option in every command, and values that argparse would take for options."""

import argparse
import re
from collections.abc import Sequence

# An option's name, and an older one that some commands have and keep.
SYNONYMS = (
    ("--home", "--origin"),
    ("--height-m", "--height"),
    ("--radius-m", "--radius"),
    ("--rate-bytes-per-s", "--rate"),
    ("--timeout-s", "--timeout"),
    ("--export", "--plot"),
    ("--username", "--broker-user"),
    ("--password-file", "--broker-password-file"),
)
_POSITION_OPTIONS = ("--home", "--origin", "--end")
_NEGATIVE = re.compile(r"-\.?\d")
_ONE_ANGLE = re.compile(r"[-+]?\d+\.\d+,?")


def add_synonyms(parser: argparse.ArgumentParser) -> None:
    """Puts the name before each older name, unless the command has that name for another option."""
    actions = parser._option_string_actions  # argparse has no public way to add a name later
    for name, older in SYNONYMS:
        action = actions.get(older)
        if action and actions.setdefault(name, action) is action:
            action.option_strings = [name, *(other for other in action.option_strings if other != name)]


def with_values_attached(words: Sequence[str]) -> list[str]:
    """Makes `--home -35.36,149.16` into `--home=-35.36,149.16`, also if a space parts the two angles."""
    attached: list[str] = []
    for word in words:
        option, has_value, value = attached[-1].partition("=") if attached else ("", "", "")
        is_position = option in _POSITION_OPTIONS
        if is_position and _ONE_ANGLE.fullmatch(value) and _ONE_ANGLE.fullmatch(word):
            attached[-1] += f" {word}"
        elif _is_bare_option(option, has_value) and _needs_attaching(word, is_position):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _is_bare_option(option: str, has_value: str) -> bool:
    return option.startswith("--") and option != "--" and not has_value


def _needs_attaching(word: str, is_position: bool) -> bool:
    if is_position and _ONE_ANGLE.fullmatch(word):
        return True
    is_plain_number = re.fullmatch(r"-[\d.]+", word)  # argparse reads these itself
    return bool(_NEGATIVE.match(word)) and not is_plain_number
