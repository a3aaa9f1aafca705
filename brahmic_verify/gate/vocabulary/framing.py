"""What a default `encode` puts around a text."""

from brahmic_verify.errors import first_line, panics_as_errors, raise_if_the_machine_failed
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.observe.auto import Frame, frame_of
from brahmic_verify.runs.findings import Finding, fault
from brahmic_verify.tokenizer import TokenizerModel


@panics_as_errors()
def frame(model: TokenizerModel) -> Frame:
    """Return the IDs that a default `encode` puts before a text, and after it."""
    if model.format != "tokenizer.json":
        return [], []
    return frame_of(model.encode("a"), model.backend.encode("a").ids)


def frame_in_use(context: CheckContext) -> Frame | None:
    """Return the frame that `AutoTokenizer` gives a text, or else the file's, or None."""
    loaded = context.staging.loaded()
    if loaded:
        return loaded.frame
    if context.model.format == "tokenizer.json" and not how_it_breaks(context.model):
        return frame(context.model)
    return None


def how_it_breaks(model: TokenizerModel) -> str | None:
    """Return how a default `encode` of a text or a pair crashes, drops or repeats text, or None."""
    backend = model.backend
    for pair in None, "b":
        texts = ["a", pair] if pair else ["a"]
        call = f"encode({', '.join(map(repr, texts))})"
        try:
            with panics_as_errors():
                full = backend.encode("a", pair)
        except Exception as error:
            raise_if_the_machine_failed(error)
            return f"{call} raises an error: {first_line(error)}"
        marked = zip(full.ids, full.special_tokens_mask, strict=False)
        kept = [id_ for id_, is_inserted in marked if not is_inserted]
        expected = [id_ for text in texts for id_ in model.encode(text)]
        if sorted(kept) != sorted(expected):  # A template may put the second text first.
            return f"{call} gives {full.tokens}"
    return None


def broken_template(model: TokenizerModel) -> Finding | None:
    """Return the fault of a post-processor that crashes, drops or repeats text, or None."""
    broken = how_it_breaks(model) if model.format == "tokenizer.json" else None
    if broken is None:
        return None
    return fault(
        "post-processor:template",
        "the post-processor's template is broken",
        example=broken,
        remedy="name each text once in it, and list its tokens in `special_tokens`",
    )
