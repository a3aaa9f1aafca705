"""The post-processor and the config files: what counting never touches, and training does."""

import pytest

from brahmic_verify.diagnose import chat_tags, configs, post_processor
from brahmic_verify.text.display import show

pytestmark = pytest.mark.health


@pytest.fixture
def config(check, tokenizer):
    if tokenizer.config is None or tokenizer.format != "tokenizer.json":
        check.not_applicable("it is not a tokenizer.json with a tokenizer_config.json beside it")
    return tokenizer.config


@pytest.fixture
def model_configs(tokenizer):
    return configs.model_configs(tokenizer) if tokenizer.format == "tokenizer.json" else {}


def require_working_post_processor(check, tokenizer):
    if fault := post_processor.fault(tokenizer):
        check.fail(
            "the post-processor's template is broken",
            example=fault,
            remedy="name each text once in it, and list its tokens in `special_tokens`",
        )


def test_post_processor_keeps_the_text(check, tokenizer):
    """With special tokens on, as they are by default, a text and a pair are encoded whole."""
    require_working_post_processor(check, tokenizer)


def test_post_processor_ids(check, tokenizer):
    """The tokens that are put around a text go in under their own IDs."""
    if wrong := post_processor.stale_ids(tokenizer):
        content, id_ = wrong[0]
        check.fail(
            "the post-processor has a stale ID",
            example=f"it inserts {show(content) if content else 'no token'} as {id_}",
            remedy="update `post_processor.special_tokens`",
        )


def test_config_matches_the_file(check, tokenizer, config):
    """tokenizer_config.json names only tokens and IDs that the tokenizer has."""
    if wrong := configs.tokenizer_config_mismatches(tokenizer):
        check.fail(
            f"the config disagrees with the file in {len(wrong):,} places",
            example=wrong[0],
            remedy="save the two together",
        )


def test_bos_and_eos_go_in_once(check, tokenizer, config):
    """The config, the post-processor and the chat template agree on who inserts them."""
    require_working_post_processor(check, tokenizer)
    frame = dict(zip(("bos", "eos"), post_processor.frame(tokenizer), strict=True))
    inserts = {role: configs.role_id(tokenizer, role) in ids for role, ids in frame.items()}
    for role, inserted in inserts.items():
        if config.get(f"add_{role}_token") == (not inserted):
            check.remark(
                f"`add_{role}_token` is {str(not inserted).lower()}, and `transformers` ignores it",
                example=f"'a' is encoded {'with' if inserted else 'without'} {role.upper()}",
                remedy="make the post-processor do what is meant",
            )
    if inserts["bos"] and chat_tags.template_writes_bos(tokenizer):
        check.remark(
            "the chat template and the post-processor both insert BOS",
            example="a rendered chat that is then encoded starts with two",
            remedy="encode rendered chats with `add_special_tokens=False`",
        )


def test_padding_is_not_eos(check, tokenizer, config):
    """Training code that masks padding by its ID must not mask EOS with it."""
    eos = tokenizer.config_token("eos_token")
    if eos and eos == tokenizer.config_token("pad_token"):
        check.remark(
            "padding and EOS are one token, so a fine-tuned model may not learn to stop",
            example=show(eos),
            remedy="set `pad_token` to a reserved token",
        )


def test_model_config_fits(check, tokenizer, model_configs):
    """The model's embedding has a row for every ID, and its BOS, EOS and padding IDs are right."""
    if not model_configs:
        check.not_applicable("it is not a tokenizer.json with a model's config.json beside it")
    if wrong := next(configs.model_config_mismatches(tokenizer, model_configs), None):
        check.fail(
            "the model's config does not fit the tokenizer",
            example=wrong,
            remedy="resize the embedding, and copy the IDs from the tokenizer",
        )
    stops = {id_ for each in model_configs.values() for id_ in configs.declared_ids(each, "eos")}
    if stops and (eos := configs.role_id(tokenizer, "eos")) not in (None, *stops):
        check.remark(
            "generation does not stop at the tokenizer's EOS",
            example=f"EOS is {eos}, and `eos_token_id` is {sorted(stops)}",
            remedy="add it to `eos_token_id`",
        )


def test_auto_tokenizer_agrees(check, tokenizer, workspace, model_configs):
    """`AutoTokenizer` gives the IDs and the text that the bare file does."""
    # Without a tokenizer_config.json, the model's type chooses the class.
    chooses_class = tokenizer.config is not None or "model_type" in model_configs.get(
        "config.json", {}
    )
    if tokenizer.format != "tokenizer.json" or not chooses_class:
        check.not_applicable("it is not a tokenizer.json with a config beside it")
    auto = workspace.auto_load()
    if auto.error or auto.disagreement:
        check.fail(
            "AutoTokenizer fails" if auto.error else f"AutoTokenizer's {auto.class_name} differs",
            example=auto.error or auto.disagreement,
            remedy='set `tokenizer_class` to "PreTrainedTokenizerFast", '
            "and remove from the configs what overrides the file",
        )
