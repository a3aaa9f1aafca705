"""`check --diff` and `--fix`: every edit cures its fault, and no file is ever lost."""

import ast
import gzip
import json
from dataclasses import replace

import pytest
from tokenizers import processors

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate import run
from brahmic_verify.gate.fixes import remedies
from brahmic_verify.gate.model import generation
from brahmic_verify.gate.table import Row
from brahmic_verify.locations import PACKAGE
from brahmic_verify.measure.difference import all_ids
from brahmic_verify.runs.editing import by_file
from brahmic_verify.runs.findings import Edit, fault
from brahmic_verify.tokenizer import load
from brahmic_verify.tokenizer.gguf_header import read_header
from tests import samples
from tests.gate.findings import QUICK, apply, rows
from tests.gate.test_chat_templates import END, EOS, PROMPT, TURNS, chat_folder
from tests.gate.test_gguf import needs_llama_cpp, write_gguf
from tests.gate.test_health_weights import EMBEDDING, SIZE, model
from tests.trips import trips


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Only the gate's quick rows."""
    chosen = rows(*QUICK, "auto-tokenizer-agrees")
    monkeypatch.setattr(run.run_gate, "__defaults__", (chosen,))
    for module in run, remedies:
        monkeypatch.setattr(module, "CHECKS", chosen)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def write(folder, name, **settings):
    (folder / name).write_text(json.dumps(settings, indent=2) + "\n")


def damaged(change, config=samples.CONFIG):
    def make(folder):
        doc = samples.document()
        change(doc)
        samples.save(folder, doc, config)

    return make


def beside(name, **settings):
    def make(folder):
        samples.save(folder, config=samples.CONFIG)
        write(folder, name, **settings)

    return make


def configured(**settings):
    return lambda folder: samples.save(folder, config=samples.CONFIG | settings)


def trained(kind, change):
    def make(folder):
        doc = json.loads(samples.trained(kind).to_str())
        change(doc)
        samples.save(folder, doc)

    return make


def in_a_gguf(**options):
    def make(folder):
        source = samples.save(folder, config=samples.CONFIG)
        for name in "model-q4.gguf", "model-q8.gguf":
            write_gguf(folder / name, load(source), **options)

    return make


def only_a_gguf(template, **options):
    def make(folder):
        source = load(chat_folder(folder.with_name("source"), None))
        write_gguf(folder / "model.gguf", source, eos=EOS, chat_template=template, **options)

    return make


def template_file(text):
    def make(folder):
        chat_folder(folder, None)
        (folder / "chat_template.jinja").write_text(text, "utf-8")

    return make


def marked_config(folder):
    samples.save(folder, config=samples.CONFIG)
    (folder / "generation_config.json").write_text('{"eos_token_id": 262}', "utf-16")


def no_stop(folder, **settings):
    model(folder, {"architectures": ["LlamaForCausalLM"], "eos_token_id": 262})
    write(folder, "generation_config.json", do_sample=False, **settings)


def lost_template(folder):
    chat_folder(folder, None)
    return "--baseline", chat_folder(folder.with_name("old"), TURNS + PROMPT)


def trimmed_offsets(folder):
    tokenizer = load(samples.save(folder)).backend
    tokenizer.post_processor = processors.ByteLevel(add_prefix_space=False, trim_offsets=True)
    doc = json.loads(tokenizer.to_str())
    doc["pre_tokenizer"] = doc["pre_tokenizer"]["pretokenizers"][1] | {"add_prefix_space": True}
    samples.save(folder, doc)


def special_bytes(doc):
    doc["model"]["byte_fallback"] = True
    first = len(doc["model"]["vocab"])
    for byte in range(256):
        samples.add_token(doc, f"<0x{byte:02X}>", id_=first + byte, in_vocab=True, special=True)
    doc["decoder"] = {"type": "Sequence", "decoders": [doc["decoder"], {"type": "ByteFallback"}]}
    doc["decoder"]["decoders"].reverse()


def unmatched_tag(folder):
    path = chat_folder(folder, TURNS + PROMPT)
    doc = json.loads(path.read_text("utf-8"))
    doc["added_tokens"][-1]["single_word"] = True
    samples.save(folder, doc)


def gguf_with_a_stray_eos(folder):
    source = samples.save(folder.with_name("source"), config=samples.CONFIG)
    write_gguf(folder / "model.gguf", load(source), eos=9999)
    return "--baseline", source


def gguf_that_does_not_stop(stops):
    def make(folder):
        path = chat_folder(folder, TURNS + PROMPT, stops)
        for file in path, path.with_name("tokenizer_config.json"):
            # llama.cpp would stop at <|end|> by itself.
            file.write_text(file.read_text("utf-8").replace("<|end|>", "<|over|>"), "utf-8")
        write_gguf(folder / "model.gguf", load(path), pre="gpt-4o", eos=EOS)

    return make


def inserting(kind, *tokens, **settings):
    def make(folder):
        tokenizer = load(samples.save(folder)).backend
        tokenizer.post_processor = kind(*tokens, **settings)
        samples.save(folder, tokenizer.to_str())

    return make


def normalized_special(doc):
    space_mark = {"type": "Replace", "pattern": {"String": " "}, "content": "▁"}
    steps = [{"type": "Prepend", "prepend": "▁"}, space_mark]
    doc.update(normalizer={"type": "Sequence", "normalizers": steps}, pre_tokenizer=None)
    samples.add_token(doc, "</s>", special=True, normalized=True)


def empty_roles(folder):
    samples.save_sentencepiece(folder, bos_token="", unk_token="")


TWO_BOS = "{{- bos_token -}}\n{{ bos_token }}"
STALE_TEMPLATE = {"single": "<|bos|> $A", "special_tokens": [("<|bos|>", 1)]}
STALE_ENDS = [("<|eos|>", 2), ("<|bos|>", 1)]
LEARNED_POSITIONS = {EMBEDDING: SIZE, "wpe.weight": 16}
TRUNCATION = {"max_length": 8, "strategy": "LongestFirst", "stride": 0}
PADDING = {"strategy": "BatchLongest", "direction": "Right", "pad_id": 262, "pad_type_id": 0}
RENAMED = {"bos_token": "<s>", "added_tokens_decoder": {"261": {"content": "<s>", "special": True}}}
ROBERTA = {"model_type": "roberta", "max_position_embeddings": 512}
# Each is named by the module that writes its edit.
FIXABLE = {
    "file_contents truncation": damaged(lambda doc: doc.update(truncation=TRUNCATION)),
    "file_contents padding": damaged(
        lambda doc: doc.update(padding=PADDING | {"pad_token": "<|eos|>"})
    ),
    "file_contents dropout": damaged(lambda doc: doc["model"].update(dropout=0.5)),
    "file_contents unknown": trained("Unigram", lambda doc: unknown_is_a_word(doc)),
    "file_contents bytes": trained("Metaspace", special_bytes),
    "normalizer": damaged(lambda doc: doc.update(normalizer={"type": "Lowercase"})),
    "losses": damaged(lambda doc: doc.update(decoder=None)),
    "token_flags strip": damaged(lambda doc: samples.add_token(doc, "rain", lstrip=True)),
    "token_flags special": damaged(lambda doc: samples.add_token(doc, "rain", special=True)),
    "added_tokens": trained("Metaspace", lambda doc: samples.add_token(doc, "tur")),
    "splitting": trimmed_offsets,
    "configs roles": beside("special_tokens_map.json", eos_token="<|bos|>"),
    "configs renamed": configured(**RENAMED),
    "configs eos": beside("config.json", model_type="llama", eos_token_id=2),
    "configs mark": marked_config,
    "configs length": lambda folder: too_long(folder),
    "settings small": lambda folder: model(folder, {"vocab_size": 260}, {EMBEDDING: SIZE}),
    "settings large": lambda folder: model(folder, {}, {EMBEDDING: 320}),
    "auto_tokenizer": configured(split_special_tokens=True),
    "generation": no_stop,
    "generation suppressed": lambda folder: no_stop(
        folder, eos_token_id=262, suppress_tokens=[262]
    ),
    "rendering mark": template_file("\ufeff" + TURNS + PROMPT),
    "rendering unmatched": unmatched_tag,
    "rendering control": only_a_gguf(TURNS + PROMPT, control=["<|bos|>", "<|eos|>", "<|end|>"]),
    "turn_tokens stop": lambda folder: chat_folder(folder, TURNS + PROMPT, stops=[EOS]),
    "turn_tokens eot": only_a_gguf(TURNS.replace("<|end|>", "<|bos|>") + PROMPT),
    "template_files file": template_file(TURNS + "\n"),
    "template_files config": lambda folder: chat_folder(folder, TURNS),
    "template_files gguf": only_a_gguf(TURNS),
    "template_files baseline": lost_template,
    "gguf_headers": in_a_gguf(pre="gpt-4o", add_bos_token=True),
    "gguf_files beside": in_a_gguf(pre="gpt-4o", eos=97),
    "gguf_files baseline": gguf_with_a_stray_eos,
    "turn_tokens beside": gguf_that_does_not_stop([EOS, END]),
    "turn_tokens both": gguf_that_does_not_stop([EOS]),
    "turn_tokens variable": lambda folder: chat_folder(folder, TWO_BOS + TURNS + PROMPT),
    "turn_tokens literal": template_file("<|bos|><|bos|>" + TURNS + PROMPT),
    "configs text": beside("config.json", model_type="llama", eos_token_id="262"),
    "named_ids outer": lambda folder: model(folder, {"image_token_index": 261}),
    "named_ids inner": lambda folder: model(folder, {"text_config": {"image_token_id": 261}}),
    "post_processor template": inserting(processors.TemplateProcessing, **STALE_TEMPLATE),
    "post_processor bert": inserting(processors.BertProcessing, *STALE_ENDS),
    "special_tokens normalized": trained("Metaspace", normalized_special),
    "row_counts positions": lambda folder: model(folder, {"n_positions": 32}, LEARNED_POSITIONS),
    "auto_tokenizer empty": empty_roles,
}
# These change the IDs of ordinary text, or a key that the model may compute with.
UNSAFE = {
    *("normalizer", "file_contents unknown", "token_flags strip", "added_tokens"),
    *("named_ids outer", "named_ids inner"),
}


def unknown_is_a_word(doc):
    doc["model"]["unk_id"] = 5
    doc["model"]["vocab"][0][0] = doc["added_tokens"][0]["content"] = "<unk>"


def too_long(folder):
    samples.save(folder, config=samples.CONFIG | {"model_max_length": 512})
    write(folder, "config.json", **ROBERTA)


def assert_fixes(make, cli, tmp_path, is_safe=True):
    folder = tmp_path / "model"
    folder.mkdir()
    made = make(folder)
    command = ["check", folder, "--languages", "en", *(made if isinstance(made, tuple) else ())]
    before, ids = contents(folder), all_ids(load(folder))
    fixed = cli(*command, "--fix", "--unsafe-fixes")
    assert fixed.status == 0, fixed.output
    assert "Changed" in fixed.output
    assert ("is unsafe" not in fixed.output) == is_safe, fixed.output
    after = contents(folder)
    for name, content in before.items():
        assert content == after.get(f"{name}.orig", after[name])
    assert all_ids(load(folder)) == ids
    assert after.get("model.safetensors") == before.get("model.safetensors")


@pytest.mark.parametrize("name", FIXABLE)
def test_every_edit_cures_its_fault(name, cli, tmp_path):
    assert_fixes(FIXABLE[name], cli, tmp_path, is_safe=name not in UNSAFE)


@needs_llama_cpp
@pytest.mark.gguf
@pytest.mark.parametrize("pre", ["gpt-2", ""])
def test_a_pre_tokenizer_is_set(pre, cli, tmp_path):
    def make(folder):
        source = samples.save(folder, samples.document(["12", "123", "1234", "20", "202", "2024"]))
        write_gguf(folder / "model.gguf", load(source), pre=pre)

    assert_fixes(make, cli, tmp_path)


def test_no_module_writes_edits_that_are_not_tested():
    tested = {name.split()[0] for name in FIXABLE} | {"pre_tokenizers", "fixing"}
    # test_calls.py makes the edits of these.
    tested |= {"adapter_base", "likely_edits", "loading", "predictions", "roles", "settings"}
    tested |= {"suspects", "trials"}
    for path in (PACKAGE / "gate").rglob("*.py"):
        calls = [node for node in ast.walk(ast.parse(path.read_bytes())) if type(node) is ast.Call]
        if any(getattr(call.func, "id", "") == "Edit" for call in calls):
            assert path.stem in tested


@trips("configs-are-plain-utf8")
def test_diff_shows_the_edits_and_fix_makes_them_all(cli, tmp_path):
    chat_folder(tmp_path, TURNS + PROMPT)
    write(tmp_path, "generation_config.json", eos_token_id=[EOS], temperature=0.5)
    (tmp_path / "special_tokens_map.json").write_text("{}", "utf-8-sig")
    before = contents(tmp_path)
    shown = cli("check", tmp_path, "--diff")
    assert (shown.status, contents(tmp_path)) == (1, before)
    assert "@@ eos_token_id @@\n-[262]\n+[262, 264]" in shown.output
    assert cli("check", tmp_path, "--fix").status == 0
    after = contents(tmp_path)
    assert after["generation_config.json"].endswith(b'\n  ],\n  "temperature": 0.5\n}\n')
    again = cli("check", tmp_path, "--fix")
    assert (again.status, "Nothing was changed" in again.output) == (0, True)
    assert contents(tmp_path) == after


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (Edit("generation_config.json", ("top_k",), 1), "does not cure it"),
        (Edit("generation_config.json", ("eos_token_id",), 97), "brings another fault"),
        (Edit("tokenizer.json", ("model", "vocab", "a"), 300), "changes a token's ID"),
    ],
)
def test_an_edit_that_fails_on_the_copy_is_not_offered(edit, words, cli, tmp_path, monkeypatch):
    examine = Row.examine

    def with_a_bad_edit(row, context):
        for found in examine(row, context):
            is_the_one = row.function is generation.generation_has_a_stop
            yield replace(found, edits=[edit]) if is_the_one else found

    monkeypatch.setattr(Row, "examine", with_a_bad_edit)
    no_stop(tmp_path)
    before = contents(tmp_path)
    done = cli("check", tmp_path, "--fix")
    assert (done.status, words in " ".join(done.output.split())) == (1, True), done.output
    assert contents(tmp_path) == before


def test_a_check_that_cannot_be_made_on_the_copy_is_not_cured(cli, tmp_path, monkeypatch):
    examine = Row.examine

    def only_on_the_original(row, context):
        is_a_copy = context.model.path.parent != tmp_path
        if is_a_copy and row.function is generation.generation_has_a_stop:
            raise MissingInputError("an input is absent")
        return examine(row, context)

    monkeypatch.setattr(Row, "examine", only_on_the_original)
    no_stop(tmp_path)
    before = contents(tmp_path)
    assert cli("check", tmp_path, "--fix").status == 1
    assert contents(tmp_path) == before


def test_the_hubs_cache_is_never_written(cli, tmp_path):
    snapshot = tmp_path / "models--org--name" / "snapshots" / "0a1b"
    no_stop(snapshot)
    before = contents(snapshot)
    (tmp_path / "alias").symlink_to(snapshot)
    for name in snapshot, tmp_path / "alias", snapshot.parents[1]:
        done = cli("check", name, "--fix")
        assert (done.status, "is in a cache" in done.output) == (2, True)
    (links := tmp_path / "links").mkdir()
    for path in snapshot.iterdir():
        (links / path.name).symlink_to(path)
    assert cli("check", links, "--fix").status == 0
    assert contents(snapshot) == before
    assert "tokenizer: org/name," in cli("check", snapshot).output


def test_a_gguf_keeps_its_tensors_and_a_packed_file_stays_packed(tiny):
    path = write_gguf(tiny.with_name("model.gguf"), load(tiny), rows=263)
    packed = tiny.with_name("tokenizer.json.gz")
    packed.write_bytes(gzip.compress(tiny.read_bytes()))

    def tensor():
        span = read_header(path).tensors["token_embd.weight"].span
        return path.read_bytes()[span.start : span.stop]

    before = tensor()
    edits = [Edit(path.name, ("tokenizer.ggml.pre",), "granite-embed-multi-97m")]
    apply([*edits, Edit(packed.name, ("version",), "2")], tiny.parent)
    assert (load(path).header["pre"], tensor()) == (edits[0].value, before)
    assert json.loads(gzip.decompress(packed.read_bytes()))["version"] == "2"


def test_thousands_of_edits_are_made_once_and_not_all_spelled_out():
    edits = [Edit("tokenizer.json", ("added_tokens", n, "special"), False) for n in range(30_000)]
    assert by_file(edits * 2) == {"tokenizer.json": edits}
    remedy = fault("", "", example="", edits=edits).remedy
    assert remedy.endswith("make 29,992 more such changes, as results.json lists")
