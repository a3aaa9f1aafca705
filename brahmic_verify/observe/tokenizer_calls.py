"""The calls that users make of a folder's tokenizer. They need no PyTorch."""

import inspect
import re
import tempfile
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify.observe import auto, configs
from brahmic_verify.observe.outcomes import (
    Call,
    Outcome,
    WrongResultError,
    applies_if,
    attempt,
    make_calls,
)

SHORT_TEXT, LONG_TEXT = "rain", "rain is due"
# As NLLB, mBART and M2M-100 write them.
_LANGUAGE_TAG = re.compile(r"([a-z]{3}_[A-Z][a-z]{3}|[a-z]{2}_[A-Z]{2})|__([a-z]{2,3})__")
_SAVED_AND_COMPARED = ["The rain, at 10:45.", " two  spaces\n\tand a tab", "बारिश के बाद"]
_TRUNCATED_TO = 12
_TRANSLATORS = ("NllbTokenizer", "MBart50Tokenizer", "MBartTokenizer")


class User(NamedTuple):
    """What a user of the folder has at hand."""

    folder: Path
    tokenizer: Any


def run(folder: Path, only: Container[str] | None = None) -> list[Outcome]:
    """Load a folder with `AutoTokenizer`, and make every call that applies, or `only` some."""
    loading = attempt(LOAD, folder)
    if not loading.has_worked:
        return [loading]
    user = User(folder, auto.tokenizer(folder, "AutoTokenizer"))
    return [loading, *make_calls(CALLS, user, auto.SECONDS, only)]


def _load(folder: Path) -> None:
    auto.tokenizer(folder, "AutoTokenizer")


def _text(user: User) -> list[int]:
    ids = user.tokenizer(LONG_TEXT)["input_ids"]
    user.tokenizer.decode(ids, skip_special_tokens=True)
    return list(user.tokenizer(LONG_TEXT, add_special_tokens=False)["input_ids"])


def takes_pairs(tokenizer: Any) -> bool:
    """Return False for the class around Mistral's own library, which refuses them by design."""
    return type(tokenizer).__name__ != "MistralCommonBackend"


def _pair(user: User) -> None:
    applies_if(takes_pairs(user.tokenizer))
    user.tokenizer(LONG_TEXT, SHORT_TEXT)


@contextmanager
def with_a_padding_token(tokenizer: Any) -> Iterator[None]:
    """Pad with EOS in the block, as users do where a tokenizer has no padding token."""
    if tokenizer.pad_token is not None:
        yield
        return
    applies_if(tokenizer.eos_token is not None)
    tokenizer.pad_token = tokenizer.eos_token
    try:
        yield
    finally:
        tokenizer.pad_token = None


def _padded_batch(user: User) -> None:
    tokenizer, texts = user.tokenizer, [SHORT_TEXT, LONG_TEXT]
    if _model_has_a_padding_token(user):
        rows = tokenizer(texts, padding=True)["input_ids"]
    else:
        with with_a_padding_token(tokenizer):
            rows = tokenizer(texts, padding=True)["input_ids"]
    if len(rows[0]) != len(rows[1]):
        raise WrongResultError("its rows have different lengths")


def _model_has_a_padding_token(user: User) -> bool:
    """Return whether the model's config pads with a special token that has no other role."""
    id_ = configs.describe(user.folder).values.get("pad_token_id")
    token = user.tokenizer.added_tokens_decoder.get(id_) if type(id_) is int else None
    roles = user.tokenizer.special_tokens_map.values()
    return token is not None and token.special and token.content not in roles


def _truncation(user: User) -> None:
    text = " ".join([LONG_TEXT] * _TRUNCATED_TO)
    user.tokenizer(text, truncation=True)
    ids = user.tokenizer(text, truncation=True, max_length=_TRUNCATED_TO)["input_ids"]
    if len(ids) > _TRUNCATED_TO:
        raise WrongResultError(f"it gives {len(ids)} IDs")


def _saved_copy(user: User) -> None:
    tokenizer = user.tokenizer
    expected = _inputs_of(tokenizer)
    with tempfile.TemporaryDirectory() as scratch:
        tokenizer.save_pretrained(scratch)
        found = _inputs_of(auto.load_tokenizer(Path(scratch), "AutoTokenizer"))
    for text, inputs in expected.items():
        if found[text] != inputs:
            raise WrongResultError(f"the copy gives {found[text]} for {text!r}, and not {inputs}")


def _inputs_of(tokenizer: Any) -> dict[Any, Any]:
    inputs: dict[Any, Any] = {text: dict(tokenizer(text)) for text in _SAVED_AND_COMPARED}
    inputs[LONG_TEXT, SHORT_TEXT] = dict(tokenizer(LONG_TEXT, SHORT_TEXT))
    return inputs


def _chat(user: User) -> None:
    applies_if(getattr(user.tokenizer, "chat_template", None))
    # This is how `apply_chat_template` picks one. `observe.chats` renders them, within limits.
    user.tokenizer.get_chat_template()


def _languages(user: User) -> None:
    tokenizer = user.tokenizer
    applies_if(_is_a_translator(user))
    codes = _language_codes(tokenizer)
    applies_if(len(codes) > 1)
    before = getattr(tokenizer, "src_lang", None), getattr(tokenizer, "tgt_lang", None)
    sources, targets = [], []
    try:
        for code in codes[:2]:
            tokenizer.src_lang = tokenizer.tgt_lang = code
            inputs = tokenizer(SHORT_TEXT, text_target=SHORT_TEXT)
            sources.append(inputs["input_ids"])
            targets.append(inputs["labels"])
    finally:
        tokenizer.src_lang, tokenizer.tgt_lang = before
    # Some translators mark only the source, and some only the target.
    if sources[0] == sources[1] and targets[0] == targets[1]:
        raise WrongResultError(f"it gives {sources[0]} both for {codes[0]} and for {codes[1]}")


def _language_codes(tokenizer: Any) -> list[str]:
    """Return the codes of the languages that have a tag among the special tokens."""
    tags = map(_LANGUAGE_TAG.fullmatch, tokenizer.get_added_vocab())
    return [tag[1] or tag[2] for tag in tags if tag]


def _is_a_translator(user: User) -> bool:
    """Return whether the tokenizer's class, or that of the model's type, takes languages."""
    own_class = configs.tokenizer_class(user.folder)
    return takes_languages(type(user.tokenizer)) or (own_class and takes_languages(own_class))


def takes_languages(tokenizer_class: Any) -> bool:
    """Return whether a class has the argument `src_lang`."""
    try:
        return "src_lang" in inspect.signature(tokenizer_class.__init__).parameters
    except ImportError:  # It needs a package that is absent.
        return False


def fitting_classes(folder: Path, _loader: str, is_a_translator: bool) -> list[str]:
    """Return the names of the classes that may suit a folder, the likeliest first."""
    library = auto.library()
    own_class = configs.tokenizer_class(folder)
    names = [own_class.__name__] if own_class and own_class is not library.TokenizersBackend else []
    if is_a_translator:  # The generic class would load it, and ignore the languages.
        return list(dict.fromkeys([*names, *_TRANSLATORS]))
    return [*names, "PreTrainedTokenizerFast"]


LOAD = Call("loading the tokenizer", "AutoTokenizer.from_pretrained(folder)", _load)
TEXT = Call("a text", 'tokenizer("rain is due")', _text)
CALLS = (
    TEXT,
    Call("a pair", 'tokenizer("rain is due", "rain")', _pair, TEXT.name),
    Call("a padded batch", "tokenizer(texts, padding=True)", _padded_batch, TEXT.name),
    Call("truncation", "tokenizer(text, truncation=True)", _truncation, TEXT.name),
    Call("a plain chat", "tokenizer.apply_chat_template(messages)", _chat),
    Call("a saved copy", "tokenizer.save_pretrained(copy), and loading it", _saved_copy, "a pair"),
    Call("another language", "tokenizer.src_lang = code; tokenizer(text)", _languages, TEXT.name),
)
