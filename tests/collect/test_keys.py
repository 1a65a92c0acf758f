import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from companion.cli.main import main
from companion.collect.keys import add_keys, read_keys
from companion.errors import InputError


def test_keys_are_added_privately_and_never_replaced(tmp_path):
    path = tmp_path / "keys.json"
    first = add_keys(path, ["a", "<b>x</b>"])
    assert path.stat().st_mode & 0o777 == 0o600
    second = add_keys(path, ["a", "c"])
    assert second["a"] == first["a"]
    assert read_keys(path) == first | second
    assert len(set(read_keys(path).values())) == 3


def test_callers_at_the_same_time_lose_no_key(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda number: add_keys(tmp_path / "keys.json", [str(number)]), range(24)))
    assert read_keys(tmp_path / "keys.json") == {node: key for keys in made for node, key in keys.items()}


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"version": 2}, "version 2 is newer"),
        ({"a": "5ec2e7" * 9}, "not a keys file"),
        ([], "not a keys file"),
        ({"version": 1, "keys": {"a": "5ec2e7"}}, "'a'.*64 hexadecimal"),
        ({"version": 1, "keys": {"a": 7}}, "'a'.*64 hexadecimal"),
        ({"version": 1, "keys": {"": "00" * 32}}, "1 to 128"),
    ],
)
def test_a_bad_keys_file_is_refused_without_showing_a_key(tmp_path, document, words):
    (tmp_path / "keys.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=words) as caught:
        add_keys(tmp_path / "keys.json", ["b"])
    assert "5ec2e7" not in str(caught.value)
    assert json.loads((tmp_path / "keys.json").read_text()) == document


def test_the_command_gives_a_node_its_own_key_alone(tmp_path):
    everyone, one = tmp_path / "all.json", tmp_path / "one.json"
    assert main(["keys", str(everyone), "a", "b"]) == 0
    assert main(["keys", str(everyone), "b", "--out", str(one)]) == 0
    assert read_keys(one) == {"b": read_keys(everyone)["b"]}
    assert main(["keys", str(one), "b", "--out", str(everyone)]) == 2
    assert set(read_keys(everyone)) == {"a", "b"}
