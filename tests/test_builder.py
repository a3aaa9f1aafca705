"""The builder: its steps, its recipes, and the files that it writes."""

import json
from collections import Counter
from itertools import pairwise

import pytest
import regex
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import Tokenizer

from brahmic_verify.assets import Store
from brahmic_verify.corpus import ReadOptions, plan
from brahmic_verify.measure import structure
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.probes import all_probes
from brahmic_verify.surgery import cache, dead_slots, profiling
from brahmic_verify.surgery.allocation import Curve, allocate, total_saved
from brahmic_verify.surgery.candidates import PairCounts
from brahmic_verify.surgery.crop import crop
from brahmic_verify.surgery.optimum import best_saving
from brahmic_verify.surgery.prior import expected_uses
from brahmic_verify.surgery.profile import EMBEDDED, load_profile
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.text.scripts import BRAHMIC, block_characters
from brahmic_verify.tokenizer import load
from brahmic_verify.tokenizer.ranks import O200K_PATTERN, rank_table
from tests import samples

BASE_WORDS = ["th", "the", " the", "qq", "qqq", "zz", "zzz", "ij", "xx"]


@pytest.fixture
def build(tmp_path, cli, monkeypatch):
    """Build from a small base and profile, with these lines in the recipe."""
    samples.save(tmp_path / "base", samples.document(BASE_WORDS), samples.CONFIG)
    rows = [*samples.records(2), *[{"text": "ijs", "language": "nl"}] * 2]
    cli(
        "profile",
        samples.write_jsonl(tmp_path / "text.jsonl", rows),
        "--out",
        tmp_path / "words.json",
    )

    def run(**keys):
        monkeypatch.setenv(
            "BRAHMIC_VERIFY_CACHE", str(tmp_path / f"cache-{len(list(tmp_path.iterdir()))}")
        )
        defaults = {
            "format": 1,
            "base": "base",
            "profiles": ["words.json"],
            "scripts": ["Oriya"],
            "slots": 30,
            "vocab_size": 292,
        }
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in (defaults | keys).items())
        (tmp_path / "mine.toml").write_text("".join(lines))
        return cli("build", "--recipe", tmp_path / "mine.toml", "--out", tmp_path / "out")

    return run


def stored(folder, name="manifest.json"):
    return json.loads((folder / name).read_text("utf-8"))


def test_same_inputs_same_bytes(build, tmp_path, shell):
    assert build().status == 0
    again = {"PYTHONHASHSEED": "7", "BRAHMIC_VERIFY_CACHE": str(tmp_path / "another")}
    shell("brahmic-verify", "build", "--recipe", tmp_path / "mine.toml", "--out", "out", env=again)
    for path in (tmp_path / "out").iterdir():
        assert path.read_bytes() == (shell.folder / "out" / path.name).read_bytes()


def test_the_cache_is_used_mended_and_outdated(build, cli, tmp_path):
    assert "building" in build().output
    again = ["build", "--recipe", tmp_path / "mine.toml", "--out", tmp_path / "out"]
    assert "building" not in cli(*again).output
    next(tmp_path.glob("cache-*/builds/*/tokenizer.json")).write_text("{}")
    assert "building" in cli(*again).output
    cli("profile", "--merge", *[tmp_path / "words.json"] * 2, "--out", tmp_path / "twice.json")
    (tmp_path / "twice.json").replace(tmp_path / "words.json")
    assert "building" in cli(*again).output


def test_the_caches_key_needs_every_source_folder(monkeypatch):
    monkeypatch.setattr(cache, "_BUILDER_PACKAGES", ("surgery", "moved"))
    with pytest.raises(FileNotFoundError, match="moved is missing"):
        cache.builder_sources()


def test_dead_leaves_go_from_the_highest_rank(build, tmp_path):
    build(vocab_size=294)
    assert [entry["text"] for entry in stored(tmp_path / "out")["removed"]] == ["xx", "zzz", "zz"]


def pruned(uses, count, retired=(), protected=()):
    """Return the words that are pruned first, given how often each is used."""
    ranked = [*samples.BYTES, *map(str.encode, uses)]
    graph = dead_slots.merge_graph(ranked)
    fires = dict.fromkeys(ranked, 0) | {word.encode(): times for word, times in uses.items()}
    totals = dead_slots.with_uses_as_a_part(graph, fires)
    worth = {token: totals[token] for token in ranked[256:] if token.decode() not in protected}
    order = dead_slots.pruning_order(graph, worth, rank_table(ranked), [*map(str.encode, retired)])
    return [token.decode() for token in order][:count]


def test_parts_inherit_the_uses_of_a_pruned_token():
    # Once "abc" has gone, "ab" is used five times, and so is worth more than "xy".
    assert pruned({"ab": 2, "abc": 3, "xy": 4}, 2) == ["abc", "xy"]


def test_a_retired_block_goes_first_and_a_protected_token_never():
    assert pruned({"क": 0, "ab": 1, "ර": 9}, 3, retired=["ර"], protected=["क"]) == ["ර", "ab"]


def test_the_prior_favours_a_low_rank_and_a_familiar_spelling():
    fires = Counter({b"rain": 5, b"rains": 5, b"rainy": 0, b"raint": 0, b"xqzvw": 0})
    ranks = {b"rain": 1, b"rains": 2, b"rainy": 9, b"raint": 99, b"xqzvw": 9}
    uses = expected_uses(list(fires), fires, ranks)
    assert uses[b"rainy"] == pytest.approx(10 * uses[b"raint"])
    assert uses[b"rainy"] > uses[b"xqzvw"]


@pytest.mark.parametrize(
    ("policy", "slots"),
    [("greedy", 0), ("equal", 4), ("frequency", 6), ("quotas", 2), ("worst-first", 1)],
)
def test_each_policy_shares_the_slots_in_its_own_way(policy, slots):
    curves = {
        "common": Curve([3] * 8, words=3, tokens=9),
        "rare": Curve([4] * 8, words=1, tokens=28),
    }
    assert allocate(curves, 8, policy, {"common": 1, "rare": 3})["common"] == slots


def test_the_crop_drops_long_tokens_then_scripts_then_the_highest_ranks():
    words = ["xx", "x" * 33, "ж", "qq", "zz", "ij", "क"]
    ranked, removed = crop([*samples.BYTES, *map(str.encode, words)], load_recipe("paper"), 260)
    assert [token.decode() for token in ranked[256:]] == ["xx", "qq", "zz", "क"]
    assert {token.decode(): reason for token, reason in removed.items()} == {
        "x" * 33: "too-long",
        "ж": "out-of-scope",
        "ij": "rank-cut",
    }


def test_relearning_gives_every_character_a_token(build, tmp_path):
    assert build(relearn=True, slots=130, vocab_size=390).status == 0
    model = load(tmp_path / "out")
    assert {len(ids) for ids in model.encode_batch(block_characters("Oriya"))} == {1}
    assert tables.unreachable(model) == []


def test_a_weight_protects_a_language(build, tmp_path):
    build(**{"weights.Dutch": 0})
    assert b"ij" not in load(tmp_path / "out").tokens.values()
    build(**{"weights.Dutch": 1})
    assert b"ij" in load(tmp_path / "out").tokens.values()


def test_inherited_ids_and_the_embedding_map(build, tmp_path):
    build(ids="inherit")
    base, built = load(tmp_path / "base"), load(tmp_path / "out")
    assert sorted(built.all_tokens) == list(range(292))
    assert built.special == base.special
    assert built.config["eos_token"] == "<|eos|>"
    for id_, old_ids in enumerate(stored(tmp_path / "out", "embedding_map.json")["old_ids"]):
        assert b"".join(base.spell(old_ids)) == built.all_tokens[id_]
        assert len(old_ids) > 1 or old_ids == [id_]


def test_id_order_changes_no_segmentation(build, tmp_path):
    pieces = []
    for order in "inherit", "frequency":
        build(ids=order)
        pieces.append([load(tmp_path / "out").pieces(text) for text in samples.SENTENCES.values()])
    assert pieces[0] == pieces[1]
    assert load(tmp_path / "out").tokens[0] == b"\xe0"  # The lead byte of all the other scripts.


def test_the_post_processor_follows_its_token(build, tmp_path):
    doc = samples.document(BASE_WORDS)
    doc["post_processor"] = {
        "type": "BertProcessing",
        "cls": ["<|bos|>", 265],
        "sep": ["<|eos|>", 266],
    }
    samples.save(tmp_path / "base", doc)
    build()
    assert load(tmp_path / "out").backend.encode("").ids == [290, 291]


def test_a_script_without_a_block_of_its_name(build, cli, tmp_path):
    corpus = samples.write_jsonl(tmp_path / "el.jsonl", [{"text": "καλημέρα κόσμε"}] * 2)
    cli("profile", corpus, "--out", tmp_path / "words.json")
    assert build(scripts=["Greek"], relearn=True, slots=20, vocab_size=287).status == 0
    assert len(load(tmp_path / "out").encode("καλημέρα κόσμε")) < 8


def test_warns_of_a_pattern_that_cuts_at_vowel_signs(build, tmp_path):
    assert "vowel signs" not in build().output
    doc = samples.document(BASE_WORDS)
    samples.set_pattern(doc, r" ?\p{L}+|\P{L}")
    samples.save(tmp_path / "base", doc)
    assert "cuts Oriya words at their vowel signs" in build().output


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"slot": 3}, "unknown key `slot`; did you mean `slots`?"),
        ({"slots": "many"}, "`slots` must be a whole number"),
        ({"slots": 100}, "do not fit"),
        ({"slots": 5, "vocab_size": 270}, "alphabets alone need"),
        ({"slots": 3000, "vocab_size": 3262}, "yields only"),
        ({"vocab_size": 999}, "raise `slots`"),
        ({"scripts": ["Klingon"]}, "'Klingon' in `scripts`"),
        ({"scripts": ["Thai"]}, "no Thai text"),
        ({"weights.sw": 2}, "`weights.sw`"),
        ({"allocation": "best"}, '"greedy" or'),
        ({"roles.eos": "<|x|>"}, "`roles.eos`"),
        ({"rank_prior": -1}, "between 0 and"),
        ({"max_token_bytes": 4}, "5 or more"),
        ({"profiles": []}, "`profiles` is empty"),
        ({"scripts": []}, "`scripts` is empty"),
        ({"scripts": ["Oriya", "Oriya"]}, "repeated in `scripts`"),
        ({"scripts": ["Greek"], "superwords": True}, "needs a Brahmic script"),
        ({"latin_superwords": True}, "needs `superwords = true`"),
        ({"limits.or": 2}, 'needs `slots = "auto"`'),
        ({"drop_blocks": ["Elvish"]}, "not a Unicode block"),
        ({"drop_blocks": ["Oriya"]}, "among the blocks to remove"),
        ({"allocation": "quotas"}, "a share for each"),
        ({"roles.mask": "<|eos|>"}, "`roles.mask`"),
        ({"format": 2}, "upgrade brahmic-verify"),
        ({"extends": "mine.toml"}, "extends itself"),
    ],
)
def test_impossible_recipe(keys, cause, build, tmp_path):
    run = build(**keys)
    assert run.status == 2
    assert cause in run.output.splitlines()[-1]
    assert not (tmp_path / "out").exists()


@given(st.lists(st.text("ab", min_size=1, max_size=9), min_size=1, max_size=8))
def test_pair_counts_stay_true(texts):
    words = [[character.encode() for character in text] for text in texts]
    pairs = PairCounts(words, [1] * len(words))
    while found := pairs.pop_commonest():
        recount = Counter(pair for word in words for pair in pairwise(word))
        assert found[1] == recount[found[0]] == max(recount.values())
        pairs.merge(found[0])
    assert words == [[text.encode()] for text in texts]


@given(st.lists(st.lists(st.integers(1, 99), min_size=2, max_size=6), min_size=2, max_size=4))
def test_greedy_is_optimal_on_concave_curves(gains):
    gains = [sorted(each, reverse=True) for each in gains]
    curves = {str(n): Curve(each, words=1, tokens=1) for n, each in enumerate(gains)}
    assert total_saved(curves, allocate(curves, 4, "greedy", {})) == best_saving(gains, 4)


def test_profile_is_exact_when_it_spills(tmp_path, monkeypatch):
    corpus = samples.write_jsonl(tmp_path / "a.jsonl", samples.records(12))
    arguments = plan([str(corpus)], ReadOptions()), ReadOptions()
    whole, _ = profiling.make_profile(*arguments, pattern=O200K_PATTERN)
    monkeypatch.setattr(profiling, "WORDS_IN_MEMORY", 5)
    monkeypatch.setattr(profiling, "_OPEN_RUNS", 4)
    assert profiling.make_profile(*arguments, pattern=O200K_PATTERN)[0] == whole
    assert whole.languages["en"].counts[" the"] == 36
    assert "7" not in whole.languages["en"].counts  # Seen once.


def test_profiles_merge_to_the_profile_of_both(cli, tmp_path):
    for name, times in ("a", 2), ("b", 3):
        corpus = samples.write_jsonl(tmp_path / "text" / f"{name}.jsonl", samples.records(times))
        cli("profile", corpus, "--min-count", 1, "--out", tmp_path / f"{name}.xz")
    cli("profile", "--merge", tmp_path / "a.xz", tmp_path / "b.xz", "--out", tmp_path / "merged.xz")
    cli("profile", tmp_path / "text", "--min-count", 1, "--out", tmp_path / "both.xz")
    assert (tmp_path / "merged.xz").read_bytes() == (tmp_path / "both.xz").read_bytes()


@pytest.mark.slow
def test_the_embedded_profile():
    profile = load_profile()
    assert EMBEDDED.stat().st_size < 4_000_000
    assert all(source["credit"] for source in profile.sources.values())
    counted = [
        entry for language in profile.languages.values() for entry in language.counts.items()
    ]
    assert all(count >= 2 and not regex.search(r"\S\s+\w", word) for word, count in counted)


@pytest.mark.parametrize(
    ("recipe", "size", "special"),
    [
        ("small_build", 292, 2),
        pytest.param("paper", 131_072, 356, marks=pytest.mark.slow),
        pytest.param("extended", 131_072, 356, marks=pytest.mark.slow),
    ],
)
def test_the_files_of_a_build_agree(recipe, size, special, request):
    from transformers import AutoTokenizer

    folder = request.getfixturevalue(recipe)
    model, manifest = load(folder), stored(folder)
    is_small = recipe == "small_build"
    base = (
        load(request.getfixturevalue("small_base")) if is_small else Store().tokenizer("o200k_base")
    )
    assert Tokenizer.from_file(str(model.path)).get_vocab_size() == size
    assert len(AutoTokenizer.from_pretrained(folder)) == size
    assert len(model.special) == special
    assert structure.constraints(model).clean
    assert tables.missing_bytes(model) == []
    assert tables.unreachable(model, [entry["token"] for entry in manifest["added"]]) == []
    removed, added = ({entry["token"] for entry in manifest[key]} for key in ("removed", "added"))
    inherited = base.vocab.keys() - base.special.keys() - removed
    assert inherited | added == model.vocab.keys() - model.special.keys()
    ranked, ids = (
        load(folder / "tokenizer.tiktoken"),
        stored(folder, "tokenizer.tiktoken.json")["ids"],
    )
    texts = [*all_probes(), f"a{next(iter(model.special))}b"]
    assert [
        [ids[rank] for rank in ranks] for ranks in ranked.encode_batch(texts)
    ] == model.encode_batch(texts)


@pytest.mark.slow
def test_paper_recipe_follows_the_authors_crop(paper):
    summary = stored(paper)["summary"]
    reasons = summary["removed"]["by_reason"]
    assert (reasons["too-long"], reasons["rank-cut"]) == (266, 25_935)
    assert reasons["dead"] + reasons["retired"] == summary["added"]["total"] == 2_372
    assert summary["added"]["by_reason"]["space-lead-bytes"] == 5


@pytest.mark.slow
def test_extended_recipe_has_every_character_and_no_stranded_token(extended):
    model = load(extended)
    characters = [character for script in BRAHMIC for character in block_characters(script)]
    assert {len(ids) for ids in model.encode_batch(characters)} == {1}
    assert tables.unreachable(model) == []
    assert all(token.decode() for token in structure.with_scripts(model.tokens.values(), BRAHMIC))


def test_superwords(build, tmp_path):
    assert build(superwords=True, phrase_weight=3, slots=90, vocab_size=352).status == 0
    model, text = load(tmp_path / "out"), samples.SENTENCES["or"]
    assert model.tokens_with_inner_space
    assert len(model.pre_tokenize("ଓଡ଼ିଆ ଭାଷା।")) == 1
    assert tables.unreachable(model) == structure.cross_script(model.tokens.values()) == []
    assert max(map(len, model.tokens.values())) <= 32
    by_ranks, base = load(tmp_path / "out" / "tokenizer.tiktoken"), load(tmp_path / "base")
    for probe in [text, *all_probes()]:
        assert by_ranks.pieces(probe) == model.pieces(probe)
        assert model.decode(model.encode(probe)) == probe
        if not regex.search(r"\p{Oriya}", probe):
            assert model.pre_tokenize(probe) == base.pre_tokenize(probe)


def test_a_profile_keeps_only_phrases_that_recur(cli, build, tmp_path):
    rows = [{"text": "କ ଖ ଗ।", "language": "or"}, {"text": "ଘ ଖ ଗ। ଚ", "language": "or"}]
    corpus = samples.write_jsonl(tmp_path / "few.jsonl", rows)
    cli("profile", corpus, "--out", tmp_path / "few.json", "--min-count", 1)
    assert load_profile(tmp_path / "few.json").languages["or"].phrases == {" ଖ ଗ।": 2, " ଗ।": 2}
    cli("profile", corpus, "--no-phrases", "--out", tmp_path / "none.json")
    assert "needs phrases" in build(superwords=True, profiles=["none.json"]).output
