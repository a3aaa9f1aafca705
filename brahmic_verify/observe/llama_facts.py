"""What we know of llama.cpp from its source, for where it is absent or has no way to ask."""

from collections.abc import Collection

# A name for each way in which llama.cpp splits text, the commonest first.
PRE_TOKENIZERS = (
    *("llama-bpe", "qwen2", "gpt-2", "gpt-4o", "granite-embed-multi-97m", "tekken", "qwen35"),
    *("k2-horizon", "deepseek-v3", "deepseek-llm", "deepseek-coder", "smollm", "falcon", "dbrx"),
    *("glm4", "bloom", "viking", "jais-2", "exaone-moe", "tiny_aya", "kimi-k2", "seed-coder"),
    *("bailingmoe", "grok-2", "afmoe", "superbpe", "youtu", "minicpm5", "tekken-num3"),
    *("chameleon", "flint", "spark2_5", "laguna", "ufakzeka"),
)
# Under these, its "gpt2" has raw UTF-8 and byte tokens, and not GPT-2's alphabet of bytes.
RAW_UTF8 = ("gemma4", "granite-embed-multi-311m", "mmbert", "sarvam-moe", "domyn-small")
WITHOUT_MERGES = ("kimi-k2",)  # It encodes any other "gpt2" only with a list of merges.
# The key of config.json from which the converter takes each setting that has no tensor's shape.
SETTINGS_FROM_THE_CONFIG = {
    "rope.freq_base": "rope_theta",
    "rope.scaling.factor": "factor",
    "attention.layer_norm_rms_epsilon": "rms_norm_eps",
    "attention.layer_norm_epsilon": "layer_norm_eps",
    "attn_logit_softcapping": "attn_logit_softcapping",
    "final_logit_softcapping": "final_logit_softcapping",
}
_ENDS_OF_TURNS = {
    *("<|eot_id|>", "<|eom_id|>", "<|im_end|>", "<|end|>", "<end_of_turn>", "<|endoftext|>"),
    *("<|return|>", "<|call|>", "<EOT>", "<|end_of_text|>", "<turn|>", "<eos>", "</s>"),
    *("<|eot|>", "<|flush|>", "<|calls|>", "_<EOT>", "[EOT]", "[EOS]", "[e~[", "<|ifm|im_end|>"),
    *("<end_of_utterance>", "<|tool_response>", "<｜end▁of▁sentence｜>"),
}


def ends_of_turns(tokens: Collection[str], pre: str | None) -> set[str]:
    """Return those of a vocabulary's tokens at which llama.cpp stops, whatever the header says.

    >>> sorted(ends_of_turns(["</s>", "<|user|>"], "gpt-2"))
    ['</s>']
    """
    known = set(_ENDS_OF_TURNS)
    if pre == "flint":
        known |= {"<|user|>", "<|observation|>"}
    stops = known.intersection(tokens)
    if stops & {"<|call|>", "<|calls|>"} and stops & {"<|return|>", "<|flush|>"}:
        stops.discard("<|end|>")  # In those formats it ends a message, and not the reply.
    if "<|tool_response>" in stops:
        stops.discard("</s>")
    return stops
