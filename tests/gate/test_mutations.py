"""Seeded single edits to real tokenizers, each labelled by what the bare library then does."""

import copy
import json
import random
import shutil
from pathlib import Path

import mistral_common
import pytest

from brahmic_verify.probes import all_probes
from brahmic_verify.runs import staging
from brahmic_verify.tokenizer import load
from tests import samples
from tests.gate.findings import FAILS, QUICK, records

pytestmark = pytest.mark.slow
FAMILIES = {
    "byte-level BPE": "openai-community/gpt2",
    "WordPiece": "google-bert/bert-base-uncased",
    "Unigram": "google-t5/t5-small",
    "BPE with byte fallback": None,  # Mistral's, which its package carries.
}


def words(doc, chooser):
    """Two of the vocabulary's longer words, as places in it."""
    vocab = doc["model"]["vocab"]
    places = vocab if isinstance(vocab, dict) else range(len(vocab))
    spelled = {place: place if isinstance(vocab, dict) else vocab[place][0] for place in places}
    return chooser.sample(
        [p for p, word in spelled.items() if word[1:].isalpha() and len(word) > 6], 2
    )


def swap_two_ids(doc, config, chooser):
    vocab, (first, second) = doc["model"]["vocab"], words(doc, chooser)
    vocab[first], vocab[second] = vocab[second], vocab[first]


def spoil_one_token(doc, config, chooser):
    """Drop the merges that make it, or its score, or give its ID to another word."""
    model, place = doc["model"], words(doc, chooser)[0]
    if "merges" in model:
        model["merges"] = [merge for merge in model["merges"] if "".join(merge) != place]
    elif model["type"] == "Unigram":
        model["vocab"][place][1] = -99.0
    else:
        model["vocab"]["qqqq"] = model["vocab"].pop(place)


def drop(stage):
    return lambda doc, config, chooser: doc.update({stage: None})


def lower_case(doc, config, chooser):
    steps = [*filter(None, [doc["normalizer"]]), {"type": "Lowercase"}]
    doc["normalizer"] = {"type": "Sequence", "normalizers": steps}


def strip_beside_a_special_token(doc, config, chooser):
    doc["added_tokens"][-1]["lstrip"] = True


def save_truncation(doc, config, chooser):
    doc["truncation"] = {
        "direction": "Right",
        "max_length": 9,
        "strategy": "LongestFirst",
        "stride": 0,
    }


def drop_a_role(doc, config, chooser):
    del config[chooser.choice(sorted(key for key in config if key.endswith("_token")))]


def split_special_tokens(doc, config, chooser):
    config["split_special_tokens"] = True


def add_a_special_token(doc, config, chooser):
    size = len({*ids_of(doc), *(token["id"] for token in doc["added_tokens"])})
    doc["added_tokens"].append(doc["added_tokens"][-1] | {"id": size, "content": "<|tool|>"})


def ids_of(doc):
    vocab = doc["model"]["vocab"]
    return vocab.values() if isinstance(vocab, dict) else range(len(vocab))


def write_it_otherwise(doc, config, chooser):
    model = doc["model"]
    if isinstance(model["vocab"], dict):
        model["vocab"] = dict(chooser.sample(list(model["vocab"].items()), len(model["vocab"])))
    if "merges" in model:
        model["merges"] = list(map(" ".join, model["merges"]))
    config["padding_side"] = "right"


EDITS = {
    **{
        f"drop_the_{s}": drop(s)
        for s in ("normalizer", "pre_tokenizer", "post_processor", "decoder")
    },
    **{
        edit.__name__: edit
        for edit in (
            *(swap_two_ids, spoil_one_token, lower_case, strip_beside_a_special_token),
            *(save_truncation, drop_a_role, split_special_tokens),
            *(add_a_special_token, write_it_otherwise),
        )
    },
}


def behaviour(folder, texts):
    """What the bare libraries do with a folder."""
    from tokenizers import Tokenizer
    from transformers import AutoTokenizer

    auto, bare = (
        AutoTokenizer.from_pretrained(folder),
        Tokenizer.from_file(f"{folder}/tokenizer.json"),
    )
    ids = auto(texts).input_ids
    decoded = auto.decode(ids[:200], skip_special_tokens=True)
    return (
        ids,
        decoded,
        auto("a", "b").input_ids,
        bare.encode(texts[0]).ids,
        auto.special_tokens_map,
    )


def findings(folder, baseline):
    names = [name for name in QUICK if name != "fertility"]
    checked = records(folder, *names, "auto-tokenizer-agrees", baseline=str(baseline))
    assert not [r["note"] for r in checked.values() if r["verdict"] == FAILS and not r["findings"]]
    return {(f["severity"], f["what"]) for record in checked.values() for f in record["findings"]}


@pytest.fixture(scope="module", params=FAMILIES)
def original(request, pretrained, tmp_path_factory):
    from transformers import AutoTokenizer

    folder = tmp_path_factory.mktemp("original")
    if name := FAMILIES[request.param]:
        auto = AutoTokenizer.from_pretrained(pretrained(name))
        doc, roles = json.loads(auto.backend_tokenizer.to_str()), auto.special_tokens_map
    else:
        packed = shutil.copy(Path(*mistral_common.__path__, "data", "tokenizer.model.v1"), folder)
        doc, roles = (
            staging.convert_sentencepiece(load(Path(packed))),
            {"bos_token": "<s>", "eos_token": "</s>"},
        )
        Path(packed).unlink()
    # A class of its own would put its pipeline back, and so give each edit away.
    config = {"tokenizer_class": "PreTrainedTokenizerFast", **roles}
    model = load(samples.save(folder, doc, config))
    texts = [*all_probes(), *(f"a {token.content} b" for token in model.added)]
    spelled = (token.decode(errors="replace").strip() for token in model.tokens.values())
    texts += [f"{word} {word}" for word in spelled]  # With a space before it, and without.
    return folder, doc, config, texts, behaviour(folder, texts), findings(folder, folder)


@pytest.mark.parametrize("edit", EDITS)
def test_harm_is_found_and_nothing_else_is_a_fault(edit, original, tmp_path, record_property):
    folder, doc, config, texts, before, known = original
    doc, config = copy.deepcopy((doc, config))
    EDITS[edit](doc, config, random.Random(edit))
    samples.save(tmp_path, doc, config)
    is_harmful, new = behaviour(tmp_path, texts) != before, findings(tmp_path, folder) - known
    record_property("harmful", is_harmful)
    if is_harmful:
        assert new
    else:
        assert [what for severity, what in new if severity == "fault"] == []
