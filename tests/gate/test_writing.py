"""The writer behind `--fix`: only the bytes that were shown, and all of the edits or none."""

import gzip
import json
import lzma
import stat
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brahmic_verify.errors import InputError
from brahmic_verify.files import locked, read_whole
from brahmic_verify.gate.fixes import writing
from brahmic_verify.gate.fixes.writing import Writer
from brahmic_verify.runs import editing, json_editing
from brahmic_verify.runs.findings import Edit
from tests.gate.test_fixing import contents

NAMES = ("one.json", "two.json")
EDITS = [Edit(name, ("a",), 2) for name in NAMES]


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        (tmp_path / name).write_text('{"a": 1}')
    return tmp_path


@pytest.mark.parametrize(
    "text",
    [
        '{ "b": [1, 2,3],\n  "a": 1,\n  "c": 1e-05, "d": "\\u00e9\\/é"\n}',
        '{\r\n\t"b": [[1], {"a": 7}],\r\n\t"a": 1\r\n}\r\n\r\n',
        '\ufeff  {"a": 1,"b":1000000000000000019884624838656}',
    ],
)
@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", True)]
)
def test_only_the_edited_value_changes(text, pack, tmp_path):
    path = tmp_path / "one.json"
    path.write_bytes(pack(text.encode()))
    path.chmod(0o600)
    Writer(tmp_path).write(EDITS[:1])
    assert read_whole(path).decode() == text.replace('"a": 1', '"a": 2')
    assert path.read_bytes()[:2] == pack(text.encode())[:2]
    assert {stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir()} == {0o600}


VALUES = st.recursive(
    st.none() | st.integers() | st.text('a"{],é'),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab:"), inner, max_size=3),
    max_leaves=8,
)


@given(st.data(), st.lists(VALUES, min_size=1, max_size=4), st.sampled_from([None, 0, 2, "\t"]))
def test_edits_of_the_text_mean_what_edits_of_the_values_do(data, items, indent):
    document = {"list": items, "empty": {}}
    text = json.dumps(document, indent=indent)
    value = data.draw(VALUES)
    gone = data.draw(st.sets(st.sampled_from(range(len(items)))))
    edits = [Edit("", ("list", index), remove=True) for index in gone]
    edits += [Edit("", ("empty", "x"), value), Edit("", ("empty", "y"), 1), Edit("", ("z",), value)]
    kept = [item for index, item in enumerate(items) if index not in gone]
    expected = {"list": kept, "empty": {"x": value, "y": 1}, "z": value}
    assert json.loads(json_editing.edited(text, edits)) == expected


def test_a_template_keeps_its_line_ends_and_the_diff_shows_all_that_changes(tmp_path):
    path = tmp_path / "chat_template.jinja"
    path.write_bytes(b"one\r\ntwo\r\nthree\r\n")
    edit = Edit(path.name, (), "one\n2\nthree")
    shown = list(editing.diff(path, [edit]))
    assert shown[-5:] == ["-two", "-three", "+2", "+three", "\\ No newline at end of file"]
    Writer(tmp_path).write([edit])
    assert path.read_bytes() == b"one\r\n2\r\nthree"


def test_the_second_of_two_runs_refuses(folder):
    (folder / "one.json").write_text('{"a": ["repeated", "control"]}')
    first, second = Writer(folder), Writer(folder)
    edits = [Edit("one.json", ("a", 0), remove=True)]
    first.write(edits)
    with pytest.raises(InputError, match="has changed since it was checked"):
        second.write(edits)
    assert (folder / "one.json").read_text() == '{"a": ["control"]}'


def test_a_run_refuses_while_another_writes(folder):
    writer = Writer(folder)
    with locked(folder / writing._LOCK), pytest.raises(InputError, match="another run"):
        writer.write(EDITS)
    assert contents(folder) == dict.fromkeys(NAMES, b'{"a": 1}')


def stop_renaming(monkeypatch, error, *, at):
    replace, calls = Path.replace, []

    def failing(self, target):
        calls.append(target)
        if len(calls) in at:
            raise error
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
@pytest.mark.parametrize("is_a_link", [False, True])
def test_an_interrupt_between_two_files_leaves_both_as_they_were(
    error, is_a_link, folder, monkeypatch
):
    if is_a_link:
        (folder / "one.json").rename(folder / "blob")
        (folder / "one.json").symlink_to("blob")
    before = contents(folder)
    stop_renaming(monkeypatch, error, at={3 if is_a_link else 2})
    with pytest.raises((KeyboardInterrupt, InputError)):
        Writer(folder).write(EDITS)
    assert contents(folder) == before
    assert (folder / "one.json").is_symlink() == is_a_link


def test_an_edit_that_cannot_be_undone_is_named(folder, monkeypatch):
    stop_renaming(monkeypatch, PermissionError, at={2, 3})
    with pytest.raises(InputError, match=r"had edited only one\.json"):
        Writer(folder).write(EDITS)
    assert (folder / "one.json.orig").read_text() == '{"a": 1}'


def test_what_a_killed_run_left_is_removed(folder):
    (folder / f".model.gguf.{'0' * 32}.tmp").write_text("half")
    (folder / ".notes.tmp").write_text("the user's")
    assert Writer(folder).remove_leftovers() == [folder / "model.gguf"]
    assert contents(folder).keys() == {*NAMES, ".notes.tmp"}


KILLED = """
import os, sys
import filelock
from pathlib import Path
from brahmic_verify.gate.fixes.writing import Writer
from brahmic_verify.runs.findings import Edit

steps_left = int(sys.argv[2])

def count_down(event, arguments):
    global steps_left
    if event in ("open", "os.link", "os.rename", "os.chmod", "os.remove"):
        steps_left -= 1
        if steps_left < 0:
            os._exit(9)

sys.addaudithook(count_down)
Writer(Path(sys.argv[1])).write([Edit(name, ("a",), 2) for name in ("one.json", "two.json")])
os._exit(0)
"""


@pytest.mark.slow
def test_a_run_that_is_killed_at_any_step_loses_no_file(tmp_path):
    for steps in range(100):
        folder = Path(tmp_path, str(steps))
        folder.mkdir()
        for name in "one.json", "two.json", "two.json.orig":
            (folder / name).write_text('{"a": 1}' if name.endswith("json") else "older")
        status = subprocess.run([sys.executable, "-c", KILLED, folder, str(steps)]).returncode
        found = contents(folder)
        assert found["two.json.orig"] == b"older"
        for name, kept in ("one.json", "one.json.orig"), ("two.json", "two.json.orig1"):
            assert found[name] in (b'{"a": 1}', b'{"a": 2}')
            assert b'{"a": 1}' in (found[name], found.get(kept))
        Writer(folder).remove_leftovers()
        assert not list(folder.glob(".*"))
        if status != 9:
            break
    assert (status, steps > 8, len(contents(folder))) == (0, True, 5)
