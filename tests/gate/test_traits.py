"""What a tokenizer does by design passes, and no new loss hides behind it."""

import json

import pytest
from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers, trainers

from brahmic_verify.gate.text.traits import IntendedBehaviour
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, NOTES, assert_diagnoses, diagnosed, faults

QUICK = ("-k", "traits or normalizer or probes or random or padding or corpus_comes")
NEPALI = ["नेपाल सुन्दर देश हो", "हिमाल र पहाडमा मानिसहरू बस्छन्", "The Hills Are Green"]


def word_piece(folder, *, trained=None, **shipped):
    """A WordPiece tokenizer, trained with one normalizer and shipped with these changes to it."""
    settings = {"lowercase": False, "strip_accents": False} | (trained or {})
    tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer(**settings)
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.decoder = decoders.WordPiece()
    trainer = trainers.WordPieceTrainer(special_tokens=["[UNK]"], show_progress=False)
    tokenizer.train_from_iterator(NEPALI * 3, trainer)
    tokenizer.normalizer = normalizers.BertNormalizer(**settings | shipped)
    return samples.save(folder, tokenizer.to_str())


@pytest.mark.parametrize("kind", ["WordPiece", "Unigram", "Metaspace"])
def test_other_families_pass(kind, tmp_path):
    assert faults(samples.save(tmp_path, samples.trained(kind).to_str())) == set()


def test_lower_case_is_a_trait_only_if_the_vocabulary_is_lower_case(tmp_path):
    uncased = word_piece(tmp_path / "uncased", trained={"lowercase": True})
    assert {"lower-case", "whitespace", "unknown-token"} <= IntendedBehaviour(
        load(uncased)
    ).traits.keys()
    assert faults(uncased) == set()
    cased = word_piece(tmp_path / "cased", lowercase=True)
    assert_diagnoses(cased, "normalizer-keeps-text", FAILS, "the vocabulary contradicts it")


def test_stripped_marks_do_not_hide_behind_accepted_failures(verify, tmp_path):
    ids = ("normalizer-keeps-text", "probes-come-back", "random-text-comes-back/brahmic")
    accepted = tmp_path / "known.toml"
    entries = (f'[[failure]]\nid = "health/{id_}"\nreason = "WordPiece"\n' for id_ in ids)
    accepted.write_text("format = 1\n" + "".join(entries))
    options = [*QUICK, f"--tokenizer-known-failures={accepted}"]
    assert verify(word_piece(tmp_path / "sound"), *options, suite="health").status == 0
    run = verify(word_piece(tmp_path / "bad", strip_accents=True), *options, suite="health")
    (failed,) = run.with_verdict(FAILS)
    assert run.status == 1
    assert "strip_accents" in failed["note"]
    assert "DEVANAGARI VOWEL SIGN E" in failed["note"]


def test_the_printed_entry_accepts_its_cause_and_no_other(verify, tmp_path):
    run = verify(word_piece(tmp_path / "a", lowercase=True), *QUICK, suite="health")
    entry = run.output[run.output.index("[[failure]]") :].splitlines()[:4]
    accepted = tmp_path / "known.toml"
    accepted.write_text("\n".join(["format = 1", *entry]), "utf-8")
    options = [*QUICK, f"--tokenizer-known-failures={accepted}"]
    assert verify(tmp_path / "a", *options, suite="health").status == 0
    both = word_piece(tmp_path / "b", lowercase=True, strip_accents=True)
    assert verify(both, *options, suite="health").status == 1


def test_a_trait_fails_if_the_baseline_lacks_it_or_no_loss_is_allowed(verify, tmp_path):
    uncased = word_piece(tmp_path / "uncased", trained={"lowercase": True})
    baseline = f"--tokenizer-baseline={word_piece(tmp_path / 'cased')}"
    for options in [baseline], ["-o", "tokenizer_lossless=true"]:
        run = verify(uncased, "-k", "test_traits", *options, suite="health")
        assert "lower-cases text" in run.with_verdict(FAILS)[0]["note"]


def test_damage_in_the_users_language_is_counted_in_every_document(verify, tmp_path):
    rows = [{"text": text} for text in [NEPALI[0]] * 5 + ["नेपाल ॐ"] * 3]
    corpus = samples.write_jsonl(tmp_path / "ne.jsonl", rows)
    run = verify(word_piece(tmp_path / "a"), *QUICK, f"--tokenizer-corpus={corpus}", suite="health")
    (failed,) = run.with_verdict(FAILS)
    assert "3 of 8 documents" in failed["note"]
    assert "DEVANAGARI OM" in failed["note"]


def test_a_token_that_fires_only_inside_a_pre_token_is_not_dead(tmp_path):
    path = samples.save(tmp_path, samples.document([" I", " I'", " I'm"]))
    assert load(path).pieces(" I're")[0] == b" I'"
    assert diagnosed(path, "pipeline-lets-every-token-through", "merges-reach-every-token") == []


def test_many_dead_tokens_fail_and_a_few_are_a_note(tmp_path):
    for dead, verdict in (1, NOTES), (26, FAILS):
        doc = samples.document()
        for n in range(dead):
            samples.add_entry(doc, f"a {chr(97 + n)}".encode())
        path = samples.save(tmp_path / str(dead), doc)
        assert_diagnoses(path, "pipeline-lets-every-token-through", verdict, "'a a'")


def test_a_health_run_has_no_word_of_the_paper(verify, tiny):
    run = verify(tiny, "-m", "health", "-k", "not long and not every_code_point")
    page = (run.reports / "report.html").read_text("utf-8").lower()
    for word in "paper", "released", "crop":
        assert word not in page
        assert word not in run.output.lower()
    assert json.loads((run.reports / "results.json").read_text("utf-8"))["conclusions"] == []


def test_a_token_that_fires_only_after_its_own_script_is_not_dead(tmp_path):
    doc = samples.document([])
    samples.set_pattern(doc, r"\p{Telugu}[\p{Telugu}\u200c]*|[\s\S]")
    samples.add_entry(doc, "\u200cమ".encode())
    assert diagnosed(samples.save(tmp_path, doc), "pipeline-lets-every-token-through") == []
