"""Users list causes in their known-failures files, so the checks must go on giving each one."""

import json
import re
from concurrent.futures import Future

import numpy as np
import pytest
from safetensors.numpy import save_file

from brahmic_verify.gate.corpus.language_damage import Damage
from brahmic_verify.gate.text import second_copy
from brahmic_verify.measure.in_a_child import Timing
from brahmic_verify.tokenizer import TokenizerModel, load
from tests import samples
from tests.gate import test_fixing as fixing
from tests.gate import test_health as health
from tests.gate import test_public_reports as reports
from tests.gate.findings import diagnosed
from tests.gate.test_baseline import drop_a_merge, swap_ids
from tests.gate.test_calls import CAUSES as CAUSES_OF_CALLS
from tests.gate.test_chat_templates import CALLS, END, MASKED, PROMPT, TURNS, chat_folder, refusing
from tests.gate.test_fixing import FIXABLE, beside, configured, damaged, trained
from tests.gate.test_gguf import write_gguf
from tests.gate.test_health_configs import STRIPPING, template
from tests.gate.test_health_weights import EMBEDDING, SIZE
from tests.gate.test_right_cause import sentencepiece_with
from tests.gate.test_running import CAUSES as CAUSES_OF_A_RUN
from tests.gate.test_traits import word_piece
from tests.samples import add_entry, add_token, rename, set_pattern
from tests.test_other_formats import train_sentencepiece, write_ranks
from tests.test_stored_formats import STORED


def chat(source, **settings):
    return lambda folder: chat_folder(folder, source, **settings)


def chat_with(change):
    def make(folder):
        path = chat_folder(folder, TURNS + PROMPT)
        doc = json.loads(path.read_bytes())
        change(doc)
        samples.save(folder, doc)

    return make


def since_a_baseline(change=dict, **settings):
    def make(folder):
        damaged(change, samples.CONFIG | settings)(folder)
        return {"baseline": str(samples.save(folder.with_name("old"), config=samples.CONFIG))}

    return make


def with_a_file(name, content):
    def make(folder):
        samples.save(folder, config=samples.CONFIG)
        (folder / name).write_bytes(content)

    return make


def with_a_gguf(change=dict, **options):
    def make(folder):
        samples.save(folder, config=samples.CONFIG)
        doc = samples.document()
        change(doc)
        source = load(samples.save(folder.with_name("source"), doc))
        write_gguf(folder / "model.gguf", source, **options)

    return make


def with_tensors(tensors, file="model.safetensors"):
    def make(folder):
        chat_folder(folder, TURNS + PROMPT)
        save_file(tensors, folder / file)

    return make


def with_a_corpus(make, name, text):
    def make_both(folder):
        make(folder)
        folder.with_name(name).write_text(text, "utf-8")
        return {"corpus": [str(folder.with_name(name))]}

    return make_both


def with_rows(value):
    rows = np.random.default_rng(0).normal(size=(SIZE, 4))
    rows[END] = value
    return with_tensors({EMBEDDING: rows})


def look_alike_is_an_entry(doc):
    doc.update(samples.document(special=["<|bos|>", "<|eos|>", "<|bos"]))
    set_pattern(doc, r"\S+|\s")
    doc["added_tokens"][-1]["single_word"] = True
    doc["model"]["vocab"]["<|BOS|>"] = doc["model"]["vocab"]["<|bos|>"]


def uncased_look_alike(folder):
    doc = json.loads(word_piece(folder, trained={"lowercase": True}).read_bytes())
    add_token(doc, "<eos>", special=True, normalized=True)
    samples.save(folder, doc)


def word_after_a_prefix(doc):
    doc["normalizer"] = {"type": "Prepend", "prepend": "▁"}
    add_token(doc, "भारत", normalized=True)


def pattern_of_the_models_type(folder):
    doc = samples.document(["12"], ["<|endoftext|>"]) | {"normalizer": {"type": "NFC"}}
    samples.save(folder, doc)
    (folder / "config.json").write_text('{"model_type": "qwen2"}')


def spaces_beside_a_mask(folder):
    doc = json.loads(samples.trained("Metaspace").to_str())
    stripping = {"0": {"content": "[UNK]", "special": True, "rstrip": True, "lstrip": True}}
    samples.save(
        folder, doc, {"tokenizer_class": "TokenizersBackend", "added_tokens_decoder": stripping}
    )


def class_that_strips_a_few_marks(folder):
    words = [a + b for a in "abcdefghijklmnopqrst" for b in "bcdefghjklmopqstuvwxyz"]
    path = train_sentencepiece(
        folder, "rain", control_symbols=["<pad>", "[CLS]", "[SEP]", "[MASK]"]
    )
    proto = load(path).proto
    for piece in [*words, "é", "e"]:
        proto.pieces.add(piece=f"▁{piece}", score=-1)
    path.unlink()
    (folder / "spiece.model").write_bytes(proto.SerializeToString())
    config = {"tokenizer_class": "AlbertTokenizer", "do_lower_case": False}
    (folder / "tokenizer_config.json").write_text(json.dumps(config))


def pieces_with_one_score(folder):
    pairs = [first + second for first in "कगचजटतदनपबमरलस" for second in "कगचजटतदनपबमरलस"]
    pieces = [*pairs[::-1], *(f"{pair}{pair[::-1]}ह" for pair in pairs)]
    sentencepiece_with(folder, dict.fromkeys(pieces, 0.0))


def token_type_ids(folder):
    configured(model_input_names=["input_ids", "token_type_ids"])(folder)
    (folder / "config.json").write_text(json.dumps({"model_type": "llama", "vocab_size": SIZE}))


def lossless(folder):
    word_piece(folder)
    return {"lossless": True}


def without_a_list_of_stops(folder):
    chat_folder(folder, TURNS + PROMPT).with_name("generation_config.json").unlink()


def another_tokenizers_gguf(folder):
    words = [first + second for first in "qrstuvwxyz" for second in "abcdefghijklmnop"]
    other = samples.document([word.upper() for word in words], special=("<s>", "</s>"))
    with_a_gguf(lambda doc: doc.update(other))(folder)
    samples.save(folder, samples.document(words))


def lost_template(folder):
    return {"baseline": str(fixing.lost_template(folder)[1])}


def second_template(folder):
    chat_folder(folder, TURNS + PROMPT)
    (folder / "chat_template.json").write_text(json.dumps({"chat_template": TURNS}))


def bos_from_the_post_processor(source):
    return damaged(lambda doc: doc.update(template()), samples.CONFIG | {"chat_template": source})


def report(name):
    return reports.REPORTS[name][0]


TAGS, MESSAGES = "chat-template-tags-are-tokens", "chat-template-keeps-the-messages"
OPENS, PREFIX = "generation-prompt-opens-a-reply", "prompt-starts-the-finished-chat"
STOPS, ONCE, AUTO = "turn-end-stops-generation", "bos-and-eos-go-in-once", "auto-tokenizer-agrees"
TABLES, FITS, ROWS = "vocabulary-and-merges", "model-config-fits", "weights-cover-every-id"
ADAPTER = "adapter_model.safetensors"


# Each cause, with a check that gives it and a function that makes a folder which has it.
def with_untrained_rows(folder):
    with_rows(1)(folder)
    (folder / "new_tokens.json").write_text('{"format": 1, "ids": [5]}')


CAUSES = {
    "added-tokens:fim": (
        "fim-tokens-come-together",
        damaged(lambda d: add_token(d, "<|fim_prefix|>")),
    ),
    "added-tokens:look-alike": ("look-alikes-are-plain-text", damaged(look_alike_is_an_entry)),
    "added-tokens:mangled": ("added-tokens-decode", damaged(lambda d: add_token(d, "đem"))),
    "added-tokens:normalized-look-alike": ("look-alikes-are-plain-text", uncased_look_alike),
    "added-tokens:not-matched": (TAGS, fixing.unmatched_tag),
    "added-tokens:parser-tags-special": (
        "reply-tags-survive-decoding",
        chat(CALLS.replace("{{ c.", "<|bos|>{{ c.")),
    ),
    "added-tokens:plain-special": (
        "control-tokens-are-not-plain-text",
        FIXABLE["token_flags special"],
    ),
    "added-tokens:space-beside-a-word": (
        "text-beside-added-tokens-comes-back",
        FIXABLE["added_tokens"],
    ),
    "added-tokens:special-bytes": ("every-byte-has-a-token", FIXABLE["file_contents bytes"]),
    "added-tokens:strip": ("added-tokens-leave-spaces", FIXABLE["token_flags strip"]),
    "added-tokens:tags-not-added": (TAGS, FIXABLE["rendering control"]),
    "added-tokens:words-not-matched": (
        "added-words-are-matched",
        trained("Metaspace", word_after_a_prefix),
    ),
    "auto-tokenizer": (AUTO, configured(added_tokens_decoder=STRIPPING)),
    "auto-tokenizer:letters": (AUTO, class_that_strips_a_few_marks),
    "auto-tokenizer:model_type": (AUTO, pattern_of_the_models_type),
    "auto-tokenizer:pieces": (AUTO, pieces_with_one_score),
    "auto-tokenizer:spaces": (AUTO, spaces_beside_a_mask),
    "auto-tokenizer:split_special_tokens": (AUTO, FIXABLE["auto_tokenizer"]),
    "baseline:changes": (TABLES, since_a_baseline(drop_a_merge)),
    "baseline:cuts": ("segmentation/embedded", since_a_baseline(drop_a_merge)),
    "baseline:ids-reused": (TABLES, since_a_baseline(lambda d: rename(d, "abc", "xyz"))),
    "baseline:lost-roles": ("roles-stay", since_a_baseline(bos_token=None)),
    "baseline:lost-templates": ("chat-templates-stay", lost_template),
    "baseline:new-ids": (TABLES, since_a_baseline(swap_ids)),
    "baseline:other-roles": ("roles-stay", since_a_baseline(eos_token="<|bos|>")),
    "baseline:post-processor": (
        "post-processor-stays",
        since_a_baseline(lambda d: d.update(template())),
    ),
    "config:add-bos": (ONCE, configured(add_bos_token=True)),
    "config:byte-order-mark": ("configs-are-plain-utf8", fixing.marked_config),
    "config:max-length": ("max-length-fits-the-model", fixing.too_long),
    "config:no-such-token": ("config-matches-the-file", FIXABLE["configs renamed"]),
    "config:only-version-5": (
        "config-loads-in-older-releases",
        configured(extra_special_tokens=[]),
    ),
    "config:token-type-ids": (AUTO, token_type_ids),
    "corpus:misread": (
        "corpus-comes-back",
        with_a_corpus(samples.save, "en.tsv", 'id\ttext\n1\t"one\n2\ttwo\n3\tthree"\n4\tfour\n'),
    ),
    "decoder:none": ("probes-come-back", FIXABLE["losses"]),
    "file:dropout": ("no-saved-dropout", FIXABLE["file_contents dropout"]),
    "file:padding": ("no-saved-padding", FIXABLE["file_contents padding"]),
    "file:refused": ("loads", damaged(lambda doc: doc.update(version="9"))),
    "file:truncation": ("no-saved-truncation", FIXABLE["file_contents truncation"]),
    "files:vocab.txt": ("tokenizer-files-agree", with_a_file("vocab.txt", b"[UNK]\nrain\n")),
    "generation:eos-after-prompt": ("prompts-do-not-end-in-eos", reports.gguf_ends_every_prompt),
    "generation:invalid": ("generation-config-is-valid", report("transformers 47511")),
    "generation:no-eos": ("generation-has-a-stop", fixing.no_stop),
    "generation:suppressed-eos": ("generation-has-a-stop", FIXABLE["generation suppressed"]),
    "gguf:add-bos": ("gguf-matches-its-source", with_a_gguf(add_bos_token=True)),
    "gguf:another-tokenizer": ("gguf-files-are-whole", another_tokenizers_gguf),
    "gguf:damaged": ("gguf-files-are-whole", with_a_file("model.gguf", b"GG")),
    "gguf:encoding": ("gguf-names-its-pre-tokenizer", reports.gguf_names_another_family),
    "gguf:eos-id": ("gguf-matches-its-source", with_a_gguf(eos=261)),
    "gguf:ids": ("gguf-matches-its-source", with_a_gguf(swap_ids)),
    "gguf:more-rows": ("gguf-can-be-loaded", with_a_gguf(rows=288)),
    "gguf:no-merges": ("gguf-can-be-loaded", with_a_gguf(merges=False)),
    "gguf:pre": ("gguf-names-its-pre-tokenizer", with_a_gguf(pre="")),
    "gguf:unread": ("gguf-files-are-whole", with_a_file("model.gguf", b"version https://git-lfs")),
    "model-config:image_token_index": ("named-ids-are-their-tokens", FIXABLE["named_ids outer"]),
    "model-config:other-positions": (ROWS, FIXABLE["row_counts positions"]),
    "model-config:other-rows": (ROWS, FIXABLE["settings large"]),
    "model-config:too-few-rows": (FITS, FIXABLE["settings small"]),
    "model:broken-merges": ("merges-name-real-tokens", damaged(health.without("ab"))),
    "model:drops-characters": (
        "probes-come-back",
        trained("Metaspace", health.model(unk_token=None)),
    ),
    "model:gaps": ("ids-have-no-gaps", damaged(lambda d: d["model"]["vocab"].update(zz=999))),
    "model:missing-bytes:db41c619": (
        "every-byte-has-a-token",
        damaged(lambda d: rename(d, "b", "bb")),
    ),
    "model:raises": ("unknown-token-exists", damaged(health.model(unk_token="<unk>"))),
    "model:raw-entries": ("entries-use-the-byte-alphabet", damaged(lambda d: add_entry(d, " कि"))),
    "model:repeated-merges": (
        "merges-are-listed-once",
        damaged(lambda d: d["model"]["merges"].append(["a", "b"])),
    ),
    "model:repeated-tokens": ("each-token-has-one-id", damaged(lambda d: add_token(d, "abc"))),
    "model:shared-ids": (
        "each-id-has-one-token",
        damaged(lambda d: d["model"]["vocab"].update(zz=97)),
    ),
    "model:two-spellings": ("each-token-has-one-id", damaged(lambda d: add_entry(d, " a"))),
    "model:unknown-space": (
        "probes-come-back",
        trained("Unigram", health.setting(pre_tokenizer=None)),
    ),
    "model:unreachable": (
        "merges-reach-every-token",
        damaged(health.out_of_reach(ignore_merges=True)),
    ),
    "model:unused-bytes": ("every-byte-has-a-token", damaged(lambda d: rename(d, "À", "bb"))),
    "model:word-limit": ("long-run/letters", word_piece),
    "model:wrong-unknown": ("unknown-token-exists", FIXABLE["file_contents unknown"]),
    "normalizer:BertNormalizer.lowercase": (
        "normalizer-keeps-text",
        lambda folder: word_piece(folder, lowercase=True),
    ),
    "normalizer:Lowercase": ("normalizer-keeps-text", FIXABLE["normalizer"]),
    "normalizer:NFKC:alphabet": (
        "normalizer-keeps-text",
        trained(
            "Metaspace", lambda doc: [doc.update(normalizer={"type": "NFKC"}), add_entry(doc, "²")]
        ),
    ),
    "normalizer:Replace:d5108e51": ("normalizer-keeps-text", damaged(health.replacing("\t", " "))),
    "post-processor:offsets": ("offsets-cover-their-text", fixing.trimmed_offsets),
    "post-processor:stale-id": ("post-processor-ids", FIXABLE["post_processor bert"]),
    "post-processor:template": (
        "post-processor-keeps-the-text",
        damaged(lambda d: d.update(template(pair="b A"))),
    ),
    "pre-tokenizer:dialect": (
        "pattern-reads-the-same-in-other-engines",
        damaged(lambda d: set_pattern(d, r"\p{N}{1,3}+|\D")),
    ),
    "pre-tokenizer:digits": (
        "numbers-split-by-one-rule",
        damaged(lambda d: d.update(samples.document(["10"]))),
    ),
    "pre-tokenizer:kills": (
        "pipeline-lets-every-token-through",
        damaged(lambda d: add_entry(d, b"a b")),
    ),
    "pre-tokenizer:vowel-signs": (
        "words-stay-whole-at-vowel-signs",
        damaged(lambda d: set_pattern(d, r" ?\p{L}+|\P{L}")),
    ),
    "roles:eos": (FITS, beside("config.json", model_type="llama", eos_token_id=2)),
    "roles:pad-is-eos": ("padding-is-not-eos", configured(pad_token="<|eos|>")),
    "template:bos-twice-if-encoded": (ONCE, bos_from_the_post_processor("{{ bos_token }}")),
    "template:default:always-prompts": (OPENS, chat(TURNS + "{{ '<|start|>assistant\\n' }}")),
    "template:default:byte-order-mark": (TAGS, chat("\ufeff" + TURNS)),
    "template:default:drops-messages": (MESSAGES, chat(TURNS.replace("m.content", "m.text"))),
    "template:default:drops-system": (
        MESSAGES,
        chat(TURNS.replace("messages", "messages if m.role != 'system'")),
    ),
    "template:default:generation-prompt": (OPENS, chat(TURNS)),
    "template:default:mask": (
        "assistant-mask-covers-the-reply",
        chat(MASKED.format("{{ m.content }}", "<|end|>")),
    ),
    "template:default:needs-variables": (TAGS, chat("{{ 'Today: ' + datetime }}" + TURNS)),
    "template:default:no-bos": (ONCE, bos_from_the_post_processor(TURNS)),
    "template:default:own-format": (TAGS, chat("{{ raise_exception('content must be a table') }}")),
    "template:default:prompt-text": (PREFIX, chat(TURNS + PROMPT.replace("\n", "\n<think>"))),
    "template:default:refuses": (MESSAGES, chat(refusing("system") + TURNS)),
    "template:default:rewrites-history": (
        "earlier-turns-stay",
        chat(TURNS.replace("\n", "\n{{ '<think>' * loop.last }}")),
    ),
    "template:default:short-prompt": (OPENS, chat(TURNS + PROMPT.replace("{% endif", "{%- endif"))),
    "template:default:syntax": (TAGS, chat("{% for m in messages %}")),
    "template:default:tags:<|user|>": (TAGS, chat("<|user|>" + TURNS)),
    "template:default:tools": (MESSAGES, chat(CALLS.replace("arguments", "name"))),
    "template:default:turn-ends": ("every-turn-is-closed", report("trl 6044")),
    "template:default:two-bos": (ONCE, FIXABLE["turn_tokens literal"]),
    "template:other-prompts": ("prompts-are-the-same", second_template),
    "trait:whitespace": ("traits", lossless),
    "turn-end:<|end|>:no-stop": (STOPS, FIXABLE["turn_tokens stop"]),
    "turn-end:<|end|>:not-eos": (STOPS, without_a_list_of_stops),
    "turn-end:<|end|>:not-special": (
        STOPS,
        chat_with(lambda d: d["added_tokens"][-1].update(special=False)),
    ),
    "unknown:ne": ("corpus-comes-back", with_a_corpus(word_piece, "ne.txt", "ॐ")),
    "weights:all-zeros": ("rows-are-usable", with_tensors({EMBEDDING: np.zeros((SIZE, 2))})),
    "weights:damaged": (ROWS, with_a_file("model.safetensors", b"cut short")),
    "weights:empty-adapter": (ROWS, with_tensors({}, ADAPTER)),
    "weights:no-output-layer": ("output-layer-is-saved", report("Qwen3-VL-Embedding 89")),
    "weights:not-finite": ("rows-are-usable", with_rows(np.nan)),
    "weights:stale-index": ("index-matches-the-shards", report("CoSER 3")),
    "weights:untrained-adapter": (
        "adapter-is-usable",
        with_tensors({"q.lora_B.weight": np.zeros((2, 2))}, ADAPTER),
    ),
    "weights:untrained-new-rows": ("rows-are-usable", with_untrained_rows),
    "weights:untrained-tags": ("rows-are-usable", with_rows(0)),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_no_cause_disappears(cause, tmp_path):
    check, make = CAUSES[cause]
    (folder := tmp_path / "model").mkdir()
    made = make(folder)
    found = diagnosed(folder, check, **made if isinstance(made, dict) else {})
    assert cause in [each.cause for each in found], list(map(str, found))


def fails_on_a_long_run(patch):
    answer = Future()
    answer.set_result(Timing(error="it panics"))
    patch.setattr(second_copy, "start_long_run", lambda *_: answer)


def gives_other_ids_each_time(patch):
    patch.setattr(TokenizerModel, "encode", lambda model, text: [id(model)])


def loses_letters_only_in_a_corpus(patch):
    patch.setattr(Damage, "_spelled", lambda damage, ids: "")


def rank_file(folder):
    return write_ranks(folder / "bytes.tiktoken", zip(samples.BYTES, range(256), strict=True))


# No small file makes a library behave so, so these stand in for its answer.
CAUSES_IN_A_LIBRARY = {
    "changed:ne": (
        "corpus-comes-back",
        with_a_corpus(word_piece, "ne.txt", "नेपाल"),
        loses_letters_only_in_a_corpus,
    ),
    "library:tiktoken-long-run": ("long-run/spaces", rank_file, fails_on_a_long_run),
    "long-run:spaces": ("long-run/spaces", samples.save, fails_on_a_long_run),
    "model:random": ("encoding-is-deterministic", samples.save, gives_other_ids_each_time),
}


@pytest.mark.parametrize("cause", CAUSES_IN_A_LIBRARY)
def test_no_cause_in_a_library_disappears(cause, tmp_path, monkeypatch):
    check, make, misbehave = CAUSES_IN_A_LIBRARY[cause]
    misbehave(monkeypatch)
    monkeypatch.setitem(CAUSES, cause, (check, make))
    test_no_cause_disappears(cause, tmp_path)


def test_every_released_cause_has_a_case():
    cases = [*CAUSES, *CAUSES_IN_A_LIBRARY, *CAUSES_OF_A_RUN, *CAUSES_OF_CALLS]
    for key in (STORED / "cause-keys.txt").read_text().split():
        pattern = re.escape(key).replace(r"\{\}", ".+")
        assert any(re.fullmatch(pattern, cause) for cause in cases), key
