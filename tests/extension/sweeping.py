"""Extend a tiny random model of each class in `transformers`, and compare it with its base.

    python -m tests.extension.sweeping [CLASS...]

A class is "right" if the result loads whole and computes what the base did, "loads" if only the
weights could be compared since it needs more than text, "refused", "not tried" if no tiny model of
it could be made, or "BROKEN".
"""

import json
import multiprocessing
import os
import re
import resource
import signal
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import torch
import transformers
from transformers.models.auto import modeling_auto

import brahmic_verify
from brahmic_verify.extension import extend
from brahmic_verify.surgery.profile import LanguageProfile, Profile
from tests import samples

WORDS = [a + b for a in "qxz" for b in "abcdefghijklmnop"]
SPECIAL = ["<|bos|>", "<|eos|>", *(f"<|special_{n}|>" for n in range(25))]
SIZE, ADDED = 256 + len(WORDS) + len(SPECIAL), 6  # 331 is a prime, which no other size equals.
FIRST_SPECIAL = SIZE - len(SPECIAL)
MOST_PARAMETERS = 30_000_000
# The first pattern that matches a setting's name gives its greatest value.
SHRUNK = {
    r"(\w+_)?(n|num)_(\w+_)?(layers?|blocks)(_\w+)?|(\w+_)?(layers|depth)": 2,
    r"(\w+_)?heads?(_kv)?|(\w+_)?heads_\w+|n_head": 2,
    r"(\w+_)?(head_dim|head_size|d_kv|d_head|kv_channels)": 16,
    r"(\w+_)?(hidden|intermediate|embed|embedding|ffn|projection|mlp|out|output|inner)_(size|dim)"
    r"(_\w+)?|d_(model|ff|inner|embed)|n_(embd|inner)|dim|dff|emb_dim|\w+_lora_rank": 32,
    r"(\w+_)?experts_per_tok(en)?|moe_top_?k|top_k_experts": 2,
    r"(\w+_)?experts": 4,
    r"n_group|topk_group": 1,
    r"max_position_embeddings": 512,
}


def class_names():
    """Return each class that some `AutoModel` loads, and whose config has a vocabulary."""
    found = set()
    for table, names in vars(modeling_auto).items():
        if table.startswith("MODEL_") and table.endswith("_MAPPING_NAMES"):
            for kind, listed in names.items():
                if has_a_vocabulary(kind):
                    found.update([listed] if isinstance(listed, str) else listed)
    return sorted(found)


def has_a_vocabulary(kind, known={}):  # noqa: B006
    if kind not in known:
        try:
            known[kind] = "vocab_size" in transformers.CONFIG_MAPPING[kind]().to_json_string(False)
        except Exception:
            known[kind] = False
    return known[kind]


def shrunk(settings, patterns, *, is_text=True):
    """Return a config's settings for a tiny model of our tokenizer."""
    small, special = {}, iter(range(FIRST_SPECIAL + 2, SIZE))
    depth = settings.get("num_hidden_layers") or settings.get("num_layers")
    for key, value in settings.items():
        if key == "per_layer_config" and value:
            value = {layer: each for layer, each in value.items() if int(layer) < 2}
        elif key in ("head_dim", "num_key_value_heads") and value is None:
            value = 16 if key == "head_dim" else 2
        elif isinstance(value, dict):
            of_text = is_text and not re.search("vision|audio|codec|vq|depth|qformer|talker", key)
            value = shrunk(value, patterns, is_text=of_text)
        elif isinstance(value, list) and len(value) == depth:
            value = value[:1] + value[-1:]
        elif is_text and re.fullmatch(r"(\w+_)?vocab_size(_per_layer_input)?", str(key)):
            value = SIZE if value and value > 1000 else value
        elif is_text and re.search(r"token_(id|index)$", str(key)) and value is not None:
            roles = {"bos_token_id": FIRST_SPECIAL, "eos_token_id": FIRST_SPECIAL + 1}
            is_small = isinstance(value, int) and value < 3
            value = value if is_small else roles.get(key) or next(special)
        elif type(value) is int:
            limits = [SHRUNK[each] for each in patterns if re.fullmatch(each, str(key))]
            value = min([value, *limits[:1]])
        small[key] = value
    if is_text and small.get("vocab_size", 0) is None:
        small["vocab_size"] = SIZE
    return small


def tiny_model(name):
    kind = getattr(transformers, name)
    settings = kind.config_class().to_dict()
    if "vocab_size" in settings:
        settings["vocab_size"] = SIZE
    failure = None
    depth, _, _, *widths = SHRUNK
    for patterns in SHRUNK, list(SHRUNK)[1:], [depth, *widths], [depth]:  # Whichever it allows.
        try:
            config = kind.config_class.from_dict(shrunk(settings, patterns))
            with torch.device("meta"):
                assert kind(config).num_parameters() < MOST_PARAMETERS, "it stays too large"
            torch.manual_seed(0)
            return kind(config).eval()
        except Exception as error:
            failure = failure or error
    raise failure


def loaded(name, folder):
    model, report = getattr(transformers, name).from_pretrained(folder, output_loading_info=True)
    return model.eval(), set(report["missing_keys"])


def output(model):
    """Return the model's first output for a text with ordinary and special tokens, or None."""
    ids = torch.tensor([[FIRST_SPECIAL, 97, 260, 120, 98, SIZE - 1, 99, FIRST_SPECIAL + 1]])
    for more in {}, {"decoder_input_ids": ids}:
        try:
            torch.manual_seed(0)
            with torch.no_grad():
                found = model(input_ids=ids, **more)[0]
            if found.is_floating_point() and not found.isnan().any():
                return found
        except Exception:
            continue
    return None


def old_part(new, old):
    """Return a tensor without its entries for the new tokens."""
    return new[tuple(slice(size) for size in old.shape)]


def compare(name, base, out):
    old, missing_before = loaded(name, base)
    new, missing = loaded(name, out)
    assert missing <= missing_before, f"it lacks {missing}"
    weights = new.state_dict()
    grown = 0
    for key, before in old.state_dict().items():
        if key not in missing:
            assert old_part(weights[key], before).equal(before), f"{key} has changed"
        if SIZE in before.shape:
            assert SIZE + ADDED in weights[key].shape, f"{key} has not grown"
        grown += weights[key].shape != before.shape
    assert grown, "nothing has grown"
    before = output(old)
    if before is None or missing:
        return "loads"
    after = output(new)
    assert after is not None, "it no longer runs"
    torch.testing.assert_close(old_part(after, before), before, atol=1e-4, rtol=1e-4)
    return "right"


def extend_quickly(base, out):
    """Extend from one model-written sentence, and without the gate, which could only refuse."""
    words = {code: {f" {w}": 2 for w in samples.SENTENCES[code].split()} for code in ("hi", "en")}
    languages = {code: LanguageProfile({"words": 99}, each) for code, each in words.items()}
    with (
        mock.patch.object(extend, "embedded_profile", return_value=Profile("", 2, languages, {})),
        mock.patch.object(extend, "require_no_new_faults"),
        mock.patch.object(extend.gains, "measure", return_value={}),
    ):
        brahmic_verify.extend(base, "hi", out, add=ADDED)


def outcome(name):
    """Return how a class fares, and why."""
    with tempfile.TemporaryDirectory() as scratch:
        base, out = Path(scratch, "base"), Path(scratch, "out")
        try:
            tiny_model(name).save_pretrained(base)
            loaded(name, base)
        except Exception as error:
            return "not tried", repr(error)
        samples.save(base, samples.document(WORDS, SPECIAL), samples.CONFIG)
        try:
            extend_quickly(base, out)
            return compare(name, base, out), ""
        except brahmic_verify.InputError as error:
            return "refused", str(error)
        except Exception as error:
            return "BROKEN", repr(error)


def _give_up(*_):
    raise TimeoutError


def _within_limits(name):
    resource.setrlimit(resource.RLIMIT_DATA, (8 * 2**30, 8 * 2**30))
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(120)
    return name, *outcome(name)


def main(names):
    os.environ["USE_HUB_KERNELS"] = "0"
    warnings.simplefilter("ignore")
    transformers.logging.set_verbosity(transformers.logging.CRITICAL)
    transformers.logging.disable_progress_bar()
    torch.set_num_threads(1)
    names, counts = names or class_names(), Counter()
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=100) as pool:
        for name, result, why in pool.imap_unordered(_within_limits, names, chunksize=4):
            counts[result] += 1
            print(json.dumps([name, result, why[:300]]), flush=True)
    print(json.dumps(counts))


if __name__ == "__main__":
    main(sys.argv[1:])
