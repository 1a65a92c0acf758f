import pytest

from companion.control.settings import ControlSettings
from companion.errors import InputError
from companion.formats.aircraft import read_aircraft
from companion.formats.record import Entry, Record, entry_line, header_line
from hw.autopilot.state import LinkState


@pytest.fixture
def settings(examples):
    return ControlSettings(read_aircraft(examples / "quad.json"))


def test_a_cut_line_counts_as_damaged_and_an_empty_one_does_not(write, settings):
    entry = Entry(1.5, LinkState(True, ""), is_input=True)
    line = entry_line(entry)
    record = Record(write("events.jsonl", header_line(settings, 0.0) + line + b"\n \n" + line[:-5]))
    assert (list(record), record.damaged_lines) == ([entry], 1)


def test_a_first_line_without_a_time_is_refused(write, settings):
    with pytest.raises(InputError, match="line 1"):
        Record(write("events.jsonl", header_line(settings, "n/a")))
