"""Tiny random models, saved by `transformers` itself."""

import pytest

from brahmic_verify.tokenizer import load

SIZES = {
    "hidden_size": 16,
    "intermediate_size": 16,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
}
_OF_A_FAMILY = {
    "T5": {"d_ff": 16, "d_kv": 8, "decoder_start_token_id": 0},
    "Bart": {
        "decoder_layers": 1,
        "decoder_ffn_dim": 16,
        "encoder_ffn_dim": 16,
        "forced_eos_token_id": None,
        "decoder_start_token_id": 262,
    },
    "XLNet": {"d_model": 16, "n_head": 2, "d_head": 8, "d_inner": 16},
}


def save_model(folder, architecture, dtype="float32", **settings):
    """Save a model with a row for each token of the tokenizer that the folder has."""
    torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")
    kind = getattr(transformers, architecture)
    sizes = dict(SIZES)
    for family, own in _OF_A_FAMILY.items():
        if family in architecture:
            sizes |= own
    config = kind.config_class(**{"vocab_size": load(folder).vocab_size} | sizes | settings)
    torch.manual_seed(0)
    kind(config).to(getattr(torch, dtype)).save_pretrained(folder)
    return folder
