"""One name for one option in every command, and values that argparse would take for options."""

import argparse
import re
from collections.abc import Sequence

# The first of each is the name; the others are older names, which keep working.
SYNONYMS = (
    ("--home", "--origin"),
    ("--height-m", "--height"),
    ("--radius-m", "--radius"),
    ("--rate-bytes-per-s", "--rate"),
    ("--timeout-s", "--timeout"),
    ("--export", "--plot"),
    ("--node", "--id"),
    ("--username", "--broker-user"),
    ("--password-file", "--broker-password-file"),
)
_POSITION_OPTIONS = ("--home", "--origin", "--end")
_NEGATIVE = re.compile(r"-\.?\d")
_ONE_ANGLE = re.compile(r"[-+]?\d+\.\d+,?")


def add_synonyms(parser: argparse.ArgumentParser) -> None:
    """Gives each option its other names, unless the command uses one of them for another option."""
    actions = parser._option_string_actions  # argparse has no public way to add a name later
    for names in SYNONYMS:
        owners = {actions[name] for name in names if name in actions}
        if len(owners) == 1:
            action = owners.pop()
            action.option_strings = [*names, *(name for name in action.option_strings if name not in names)]
            actions.update(dict.fromkeys(names, action))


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
