"""`slots = "auto"`, `[limits]` and `build --corpus`, on a small base in o200k_base's place."""

import json
import random
import re

import pytest

import brahmic_verify
from brahmic_verify import InputError
from brahmic_verify.assets import Store
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.surgery.profile import is_held_out, load_profile
from brahmic_verify.text.scripts import block_characters
from brahmic_verify.tokenizer import load
from tests import samples

LETTERS = {"hi": "कखगचजतदनपम", "ur": "بتجدرسلمنو", "en": "adeinorst"}
NUMBERS = [f"{number:02}" for number in range(20)]
SIZE = 900


def lines_in(code):
    """Return 400 lines of made-up words, of which a few are common and many are rare."""
    chooser = random.Random(code)
    words = ["".join(chooser.choices(LETTERS[code], k=chooser.randint(2, 6))) for _ in range(300)]
    weights = [1 / rank for rank in range(1, 301)]
    return [" ".join(chooser.choices(words, weights, k=8)) for _ in range(400)]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    base = samples.save(tmp_path / "base", samples.document(["th", "the", "qq", *NUMBERS]))
    resolve = Store.resolve
    monkeypatch.setattr(
        Store, "resolve", lambda *given: load(base) if "o200k_base" in given else resolve(*given)
    )
    monkeypatch.setenv("BRAHMIC_VERIFY_CACHE", str(tmp_path / "cache"))
    rows = [{"text": line, "language": code} for code in LETTERS for line in lines_in(code)]
    return samples.write_jsonl(tmp_path / "text.jsonl", rows)


@pytest.fixture
def build(corpus, cli, tmp_path):
    def run(*options, out="out", size=SIZE):
        command = ["build", "--corpus", corpus, "--vocab-size", size, "--out", tmp_path / out]
        return cli(*command, *options)

    return run


def held_out_fertility(folder, code):
    lines = list(filter(is_held_out, lines_in(code)))
    return sum(map(len, load(folder).encode_batch(lines))) / (8 * len(lines))


def test_one_command_builds_and_its_recipe_builds_the_same(build, cli, tmp_path, monkeypatch):
    done = build()
    assert done.status == 0
    assert "found Urdu: 3,200 words in Arabic" in done.output
    model = load(tmp_path / "out")
    assert model.vocab_size == SIZE
    assert tables.unreachable(model) == []
    printed = re.search(r"Hindi +[\d.]+ +([\d.]+) +held-out text", done.output)
    assert float(printed[1]) == pytest.approx(held_out_fertility(tmp_path / "out", "hi"), abs=1e-3)
    monkeypatch.setenv("BRAHMIC_VERIFY_CACHE", str(tmp_path / "another"))
    cli("build", "--recipe", tmp_path / "out" / "recipe.toml", "--out", tmp_path / "again")
    for path in (tmp_path / "again").iterdir():
        assert path.read_bytes() == (tmp_path / "out" / path.name).read_bytes()


def test_learned_and_inherited_tokens_have_one_price(build, tmp_path):
    build()
    tokens = set(load(tmp_path / "out").tokens.values())
    assert b"qq" not in tokens
    assert any(token.strip().isalpha() and len(token) > 4 for token in tokens)


@pytest.mark.parametrize("options", [[], ["--superwords"]])
def test_a_limit_is_kept_on_held_out_text(options, build, tmp_path):
    build(*options)
    limit = round(0.9 * held_out_fertility(tmp_path / "out", "ur"), 3)
    assert build(*options, "--limit", f"Urdu={limit}", out="limited").status == 0
    assert 0.9 * limit < held_out_fertility(tmp_path / "limited", "ur") <= limit
    manifest = json.loads((tmp_path / "limited" / "manifest.json").read_bytes())
    assert manifest["solved_weights"]["ur"] > manifest["solved_weights"]["hi"]


@pytest.mark.parametrize("limits", [["hi=0.5"], ["hi=1.4", "ur=1.4", "en=1.4"]])
def test_limits_that_cannot_be_kept_name_the_best_and_write_nothing(limits, build, tmp_path):
    done = build("--limit", *limits)
    assert done.status == 2
    assert len(re.findall(r"could have 1\.\d+", done.output)) == len(limits)
    assert not (tmp_path / "out").exists()


def test_held_out_lines_teach_nothing(corpus, build, tmp_path):
    line = next(filter(is_held_out, (" ".join(["झझझ"] * n) for n in range(50, 999))))
    with corpus.open("a") as stream:
        stream.write(json.dumps({"text": line, "language": "hi"}) + "\n")
    build()
    assert len(load(tmp_path / "out").encode(" झझझ")) == 4


@pytest.mark.parametrize(("size", "pieces"), [(SIZE, 1), (400, 2)])
def test_numbers_are_cut_evenly(size, pieces, corpus, tmp_path):
    lines = [*lines_in("hi"), *["12 12 12"] * 50]
    brahmic_verify.build(
        corpus=samples.write_jsonl(corpus, [{"text": t} for t in lines]),
        vocab_size=size,
        out=tmp_path / "out",
    )
    assert set(map(len, load(tmp_path / "out").encode_batch(NUMBERS))) == {pieces}


def test_superwords_hold_no_digit_and_tiktoken_agrees(build, tmp_path):
    build("--superwords", size=1500)
    model, by_ranks = load(tmp_path / "out"), load(tmp_path / "out" / "tokenizer.tiktoken")
    spanning = [token.decode() for token in model.tokens.values() if b" " in token.strip()]
    for code, letters in LETTERS.items():
        assert any(token[-1] in letters for token in spanning)
        text = f"{lines_in(code)[0]} 12\n, {lines_in(code)[1]}'s"
        assert by_ranks.pieces(text) == model.pieces(text)
    assert not any(re.search(r"[\d\n]", token) for token in spanning)


def test_a_script_without_text_gets_its_alphabet(build, cli, tmp_path):
    build()
    recipe = tmp_path / "out" / "recipe.toml"
    recipe.write_text(recipe.read_text().replace('"Arabic"', '"Arabic", "Meetei Mayek"'))
    done = cli("build", "--recipe", recipe, "--out", tmp_path / "more")
    assert "no Meetei Mayek text" in done.output
    encoded = load(tmp_path / "more").encode_batch(block_characters("Meetei Mayek"))
    assert set(map(len, encoded)) == {1}


def test_a_build_replaces_its_own_recipe_and_not_an_edited_one(build, tmp_path):
    build()
    assert build(size=SIZE + 1).status == 0
    with (tmp_path / "out" / "recipe.toml").open("a") as stream:
        stream.write("# Mine.\n")
    assert "would be lost" in build().output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--limit", "ta=2"], "has text only in en, hi, ur"),
        (["--limit", "hi"], "write hi=1.5"),
        (["--limit", "hi=nan"], "above 0"),
        (["--vocab-size", 300], "alphabets alone need"),
        (["--vocab-size", 90_000], "lower `vocab_size`"),
    ],
)
def test_what_cannot_be_built(options, words, build, tmp_path):
    done = build(*options)
    assert done.status == 2
    assert words in done.output
    assert not (tmp_path / "out").exists()


def test_a_corpus_and_a_size_need_each_other(corpus, tmp_path):
    with pytest.raises(InputError, match="needs a size"):
        brahmic_verify.build(corpus=corpus, out=tmp_path / "out")
    with pytest.raises(InputError, match="need a `corpus`"):
        brahmic_verify.build(vocab_size=SIZE, out=tmp_path / "out")


def test_an_older_profile_may_call_kashmiri_by_its_flores_code(build, tmp_path):
    build()
    profile = load_profile(tmp_path / "out" / "profile.json.xz")
    profile.languages["kas_Arab"] = profile.languages.pop("ur")
    profile.save(tmp_path / "older.json")
    assert "ks" in load_profile(tmp_path / "older.json").languages
