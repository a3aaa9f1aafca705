import pytest

from brahmic_verify.extension import extend as operation
from brahmic_verify.gate import run
from brahmic_verify.surgery.profile import LanguageProfile, Profile
from brahmic_verify.tokenizer import known_patterns
from tests import samples
from tests.extension.test_transplant import WORDS
from tests.gate.findings import QUICK, rows


@pytest.fixture
def quick(monkeypatch):
    """A small profile of model-written sentences, and only the gate's quick rows."""
    languages = {
        code: LanguageProfile({"words": 99}, {f" {word}": 2 for word in text.split()})
        for code, text in (samples.SENTENCES | {"en": "qa qb the"}).items()
    }
    monkeypatch.setattr(operation, "embedded_profile", lambda _: Profile("", 2, languages, {}))
    monkeypatch.setattr(operation.word_counts, "languages", lambda corpus: ["nl"])
    monkeypatch.setattr(
        run, "CHECKS", rows(*(n for n in QUICK if not n.endswith("stays") and n != "roles-stay"))
    )


@pytest.fixture
def base(tmp_path):
    """Like Llama: its pattern cuts at vowel signs, and its special tokens follow its table."""
    doc = samples.document(WORDS)
    samples.set_pattern(doc, known_patterns.LLAMA3)
    for token in doc["added_tokens"]:
        del doc["model"]["vocab"][token["content"]]
    config = samples.CONFIG | {
        "model_max_length": 10**30,
        "extra_special_tokens": {"a_token": "<|bos|>"},
    }
    samples.save(tmp_path / "base", doc, config)
    return tmp_path / "base"
