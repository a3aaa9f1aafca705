"""Accept today's failures, and fail on what is new or worse tomorrow."""

import random
import re
import stat
import tomllib
from dataclasses import asdict

import pytest

from brahmic_verify.errors import InputError
from brahmic_verify.gate.table import Row
from brahmic_verify.runs import known_failures_text
from brahmic_verify.runs.accepting import DEFAULT_REASON, write_accepted
from brahmic_verify.runs.known_failures import Accepted, KnownFailure, Observation, revise
from brahmic_verify.runs.verdict import Verdict
from tests import samples
from tests.gate.findings import rows

WORDS = ["ab", "abc", " a", "th", "the"]
LONG = ["x" * length for length in (2, 4, 8, 16, 32, 40)]
LONGER = ["y" * length for length in (2, 4, 8, 16, 32, 36)]


@pytest.fixture
def check(cli, tmp_path, monkeypatch):
    """`brahmic-verify check` with a few quick rows, on a tokenizer with the given faults."""
    chosen = rows("no-saved-dropout", "no-saved-truncation", "added-tokens-decode")
    monkeypatch.setattr("brahmic_verify.gate.run.CHECKS", chosen)
    monkeypatch.setattr("brahmic_verify.gate.run.run_gate.__defaults__", (chosen,))
    monkeypatch.chdir(tmp_path)

    def run(*options, dropout=None, mangled=()):
        doc = samples.document()
        doc["model"]["dropout"] = dropout
        for word in mangled:
            samples.add_token(doc, word)
        return cli("check", samples.save(tmp_path / "mine", doc), *options)

    return run


def entries(path):
    return {entry["id"]: entry for entry in tomllib.loads(path.read_text("utf-8"))["failure"]}


def test_the_same_faults_pass_and_a_new_one_fails(check, tmp_path):
    assert check("--accept", "known.toml", dropout=0.1).status == 0
    assert "sha256" not in (tmp_path / "known.toml").read_text()
    assert check("--known-failures", "known.toml", dropout=0.1).status == 0
    run = check("--known-failures", "known.toml", dropout=0.1, mangled=["mañana"])
    faults = [line.split()[1] for line in run.output.splitlines() if line.startswith("FAULT")]
    assert (run.status, faults) == (1, ["health/added-tokens-decode:"])


def test_another_token_with_an_accepted_cause_fails(check):
    check("--accept", "known.toml", mangled=["mañana"])
    run = check("--known-failures", "known.toml", mangled=["mañana", "señor"])
    assert run.status == 1
    assert "does not list 'señor'" in " ".join(run.output.split())


def test_a_fault_that_has_grown_fails(check):
    check("--accept", "known.toml", dropout=0.2)
    assert check("--known-failures", "known.toml", dropout=0.1).status == 0
    run = check("--known-failures", "known.toml", dropout=0.3)
    assert run.status == 1
    assert "dropout was 0.2 and is 0.3" in " ".join(run.output.split())


def test_what_got_better_passes_and_says_how_to_renew(check, tmp_path):
    check("--accept", "known.toml", dropout=0.1, mangled=["mañana"])
    run = check("--known-failures", "known.toml", mangled=["mañana"])
    assert run.status == 0
    assert "Better than its known failure: health/no-saved-dropout" in run.output
    assert "--accept known.toml" in run.output


def test_reasons_and_comments_survive_a_renewal(check, tmp_path):
    path = tmp_path / "known.toml"
    path.write_text(
        'format = 1\n\n# Ask before removing.\n[[failure]]\nid = "health/no-saved-dropout"\n'
        'reason = "we train with it"\n\n[[failure]]\nid = "health/no-saved-truncation"\n'
        'reason = "mended since"\n\n[[failure]]\nid = "audit/15/te"\nreason = "not run here"\n'
    )
    assert check("--known-failures", path, "--accept", path, dropout=0.1).status == 0
    reasons = {id_: entry["reason"] for id_, entry in entries(path).items()}
    assert reasons == {"health/no-saved-dropout": "we train with it", "audit/15/te": "not run here"}
    assert "# Ask before removing." in path.read_text()


@pytest.mark.parametrize(("error", "status"), [(KeyError("ours"), 3), (Exception("theirs"), 1)])
def test_a_crash_is_never_accepted(error, status, check, tmp_path, monkeypatch):
    def examine(row, context):
        raise error

    monkeypatch.setattr(Row, "examine", examine)
    assert check("--accept", "known.toml").status == status
    written = tmp_path / "known.toml"
    assert not written.exists() or "[[failure]]" not in written.read_text()


def test_only_a_known_failures_file_is_replaced(check, tmp_path):
    (tmp_path / "pyproject.toml").write_text("[project]\n")
    for name in "pyproject.toml", "mine/tokenizer.json":
        assert check("--accept", name).status == 2
    assert (tmp_path / "pyproject.toml").read_text() == "[project]\n"


def test_an_entry_without_causes_says_what_it_accepted(check, tmp_path):
    listed = 'format = 1\n[[failure]]\nid = "health/added-tokens-decode"\nreason = "old"\n'
    (tmp_path / "known.toml").write_text(listed)
    run = check("--known-failures", "known.toml", mangled=["mañana"])
    assert run.status == 0
    assert "ACCEPTED health/added-tokens-decode" in run.output
    assert 'causes = ["added-tokens:mangled"]' in run.output


def test_the_next_release_fails_only_by_its_new_token(verify, tmp_path):
    def release(words, option):
        path = samples.save(tmp_path / "release", samples.document(words))
        return verify(path, f"{option}=known.toml", "-k", "brahmic-131k", suite="structural")

    assert release(WORDS + LONG, "--tokenizer-accept").status == 0
    accepted = release(WORDS + LONG, "--tokenizer-known-failures")
    assert (accepted.status, len(accepted.with_verdict("known-failure")) > 5) == (0, True)
    run = release(WORDS + LONG + LONGER, "--tokenizer-known-failures")
    assert run.status == 1
    assert run.checks["structure/brahmic-131k/over-32"]["details"]["offenders"] == ["y" * 36]
    assert "x" * 40 not in run.results["headline"]


@pytest.mark.parametrize(
    ("format_", "measured", "verdict", "is_better"),
    [
        (1, 3.0, "known-failure", False),
        (1, 2.0, "failed", False),
        (2, 3.0, "known-failure", False),
        (2, 2.0, "known-failure", True),
        (2, 3.1, "failed", False),
    ],
)
def test_what_each_format_accepts(format_, measured, verdict, is_better):
    accepted = Accepted(KnownFailure("a/b", "inherited", "3.00"), format_)
    revision = revise(accepted, Observation(Verdict.FAILED, "", measured, printed="0.5"))
    assert (revision.verdict, revision.improvement is not None) == (verdict, is_better)


def test_only_the_chosen_check_is_accepted(check, tmp_path):
    faults = {"dropout": 0.1, "mangled": ["mañana"]}
    run = check("--accept", "known.toml", "--accept-only", "no-saved-dropout", **faults)
    assert run.status == 1
    assert run.output.startswith("1 fault, 1 accepted fault.")
    assert "crashed" not in run.output
    first = (tmp_path / "known.toml").read_text("utf-8")
    run = check("--accept", "known.toml", "--accept-only", "health/added-tokens-decode", **faults)
    assert run.status == 0
    assert run.output.startswith("2 accepted faults.")
    assert (tmp_path / "known.toml").read_text("utf-8").startswith(first)


def test_another_checks_entry_is_not_widened(check, tmp_path):
    check("--accept", "known.toml", dropout=0.1)
    before = (tmp_path / "known.toml").read_bytes()
    run = check("--accept", "known.toml", "--accept-only", "added-tokens-decode", dropout=0.3)
    assert run.status == 1
    assert (tmp_path / "known.toml").read_bytes() == before


@pytest.mark.parametrize(
    "options", [["--accept-only", "no-saved-dropout"], ["--accept", "k", "--accept-only", "no"]]
)
def test_a_choice_needs_a_file_and_a_real_id(options, check, tmp_path):
    assert check(*options, dropout=0.1).status == 2
    assert not (tmp_path / "k").exists()


@pytest.mark.parametrize("dropout", [0.1, 0.2])
def test_fix_leaves_an_accepted_fault_and_its_reason(dropout, check, tmp_path):
    check("--accept", "known.toml", dropout=0.1)
    known = tmp_path / "known.toml"
    known.write_text(known.read_text().replace(DEFAULT_REASON, "training needs it"))
    run = check("--accept", "known.toml", "--fix", dropout=dropout)
    assert "Nothing was changed" in run.output
    assert entries(known)["health/no-saved-dropout"]["reason"] == "training needs it"


@pytest.mark.parametrize("mode", [0o600, 0o444])
def test_the_mode_the_mark_and_the_line_ends_stay(mode, check, tmp_path):
    known = tmp_path / "known.toml"
    known.write_bytes(b"\xef\xbb\xbfformat = 2\r\n\r\n# The end.")
    known.chmod(mode)
    assert check("--accept", known, dropout=0.1).status == 0
    content = known.read_bytes()
    assert content.startswith(b"\xef\xbb\xbfformat = 2\r\n\r\n[[failure]]\r\n")
    assert content.endswith(b"\r\n\r\n# The end.\r\n")
    assert content.count(b"\n") == content.count(b"\r\n")
    assert stat.S_IMODE(known.stat().st_mode) == mode


def test_a_file_that_has_changed_or_does_not_read_back_is_not_replaced(tmp_path, monkeypatch):
    known = tmp_path / "known.toml"
    text = 'format = 2\n[[failure]]\nid = "a"\nreason = "added meanwhile"\n'
    known.write_text(text)
    with pytest.raises(InputError, match="has changed during this run"):
        write_accepted(known, {}, as_read={})
    monkeypatch.setattr(known_failures_text, "renewed", lambda text, _: text + "[[")
    with pytest.raises(InputError, match="cannot renew"):
        write_accepted(known, {}, {"a": asdict(KnownFailure("a", "added meanwhile"))})
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def random_file(rng):
    """Return a known-failures file, and each entry's lines with the comments that touch it."""
    lines, own_lines = ["# About the file", "format = 2"], {}
    for id_ in rng.sample("abcde", rng.randint(0, 5)):
        gap = rng.choice([[], [""], ["", ""], ["", f"# Loose, before {id_}", ""]])
        if lines[-1].startswith("# Under"):
            gap = gap or [""]
        reason = rng.choice(['"r"', '"""r\n[[failure]]\n# no comment"""'])
        keys = [f'id = "{id_}"', f"reason = {reason}", f'causes = [\n  "x",  # In {id_}\n  "y"\n]']
        own = [f"# Above {id_}"] * rng.randint(0, 2) + ["[[failure]]", *rng.sample(keys, 3)]
        own += [f"# Under {id_}"] * rng.randint(0, 1)
        own_lines[id_] = "\n".join(own)
        lines += gap + own
    if rng.random() < 0.5 or lines[-1].startswith("# Under"):
        lines += ["", "# Loose, at the end"]
    return "\n".join(lines) + rng.choice(["", "\n", "\n\n"]), own_lines


def test_any_file_still_parses_and_each_comment_stays_with_its_entry():
    rng = random.Random(0)
    for _ in range(300):
        text, own_lines = random_file(rng)
        stored = {entry["id"]: entry for entry in tomllib.loads(text).get("failure", [])}
        wanted, changed = {}, set(rng.sample("abcde", 2))
        for id_ in rng.sample("abcdef", rng.randint(0, 6)):
            wanted[id_] = stored.get(id_, {"id": id_, "reason": "new"})
            if id_ in changed:
                wanted[id_] = wanted[id_] | {"causes": ["x", "z"], "sizes": {"a b": 1.5}}
        newline = rng.choice(["\n", "\r\n"])
        result = known_failures_text.renewed(text.replace("\n", newline), wanted)
        found = {entry["id"]: entry for entry in tomllib.loads(result).get("failure", [])}
        assert found == wanted
        assert result.count("\n") == result.count(newline)
        result = result.replace(newline, "\n")
        assert re.findall("# Loose.*", result) == re.findall("# Loose.*", text)
        for id_, lines in own_lines.items():
            comments = re.findall(rf"# \w+ {id_}\b", lines)
            if id_ not in wanted:
                assert not any(comment in result for comment in comments)
            elif id_ not in changed:
                assert lines in result
            else:
                section = result[: result.index(f'id = "{id_}"')].rpartition("\n[[failure]]\n")[0]
                assert all(comment in result for comment in comments)
                if f"# Above {id_}" in lines and '"""' not in lines:
                    assert section.endswith(f"# Above {id_}")
