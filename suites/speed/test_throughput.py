"""Load, encode and decode speed beside the baseline. Losing text fails; being slow does not."""

import pytest

from brahmic_verify.assets import registry
from brahmic_verify.measure.roundtrip import Change
from brahmic_verify.measure.tally import spells
from brahmic_verify.probes import probes
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import load

pytestmark = [pytest.mark.speed, pytest.mark.parametrize("side", ["under-test", "baseline"])]

LANGUAGE_OF = {
    min(scripts_in(text.encode())): code for code, text in reversed(probes("sentences").items())
}
WORDS = 20_000
ROUNDS = 5


@pytest.fixture
def model(side, check, workspace, pytestconfig):
    if hasattr(pytestconfig, "workerinput"):
        check.not_measured("timings need a quiet process; run with -n 0")
    return workspace.tokenizer(UNDER_TEST if side == "under-test" else workspace.baseline)


@pytest.fixture
def timed(side, check, workspace, benchmark, model):
    """Benchmark a function, put its best time in the report, and give its result."""

    def run(what, function, size=None):
        if benchmark.disabled:
            check.not_measured("pytest-benchmark is off; run without --benchmark-disable")
        benchmark.group = what
        result = benchmark.pedantic(function, rounds=ROUNDS)
        seconds = benchmark.stats["min"]
        check.measured = size / 1e6 / seconds if size else seconds
        name = "under test" if side == "under-test" else registry().title(workspace.baseline)
        check.table(
            "Speed",
            [{"step": f"{what} ({'MB/s' if size else 's'})", name: check.measured}],
            caption=f"Best of {ROUNDS} rounds of the reference library, on the profile's words.",
        )
        return result

    return run


def lines_in(workspace, script):
    words = list(workspace.profile.languages[LANGUAGE_OF[script]].counts)[:WORDS]
    lines = ["".join(words[start :: WORDS // 20]) for start in range(WORDS // 20)]
    return lines, sum(len(line.encode()) for line in lines)


@pytest.mark.check_id("speed/load")
def test_load(timed, model):
    """Seconds from the file to the first token."""
    assert timed("load", lambda: load(model.path).encode("a")), "'a' has no token"


@pytest.mark.parametrize("script", sorted(LANGUAGE_OF))
@pytest.mark.check_id("speed/encode")
def test_encode(script, timed, model, workspace):
    """Megabytes of text encoded in a second."""
    lines, size = lines_in(workspace, script)
    encodings = timed(f"encode {script}", lambda: model.encode_batch(lines), size)
    whole = all(map(spells, map(model.spell, encodings), lines))
    assert whole, "the tokens leave out text, so their speed proves nothing"


@pytest.mark.parametrize("script", sorted(LANGUAGE_OF))
@pytest.mark.check_id("speed/decode")
def test_decode(script, timed, model, workspace):
    """Megabytes of text decoded in a second."""
    lines, size = lines_in(workspace, script)
    encodings = model.encode_batch(lines)
    decoded = timed(f"decode {script}", lambda: model.decode_batch(encodings), size)
    lost = next((change for change in map(Change, lines, decoded) if change.loses_text), None)
    assert lost is None, str(lost)
