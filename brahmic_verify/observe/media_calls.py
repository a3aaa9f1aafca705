"""The calls that users make of a model with images or sound, through its processor."""

import importlib
import inspect
import re
from typing import Any

import numpy as np

from brahmic_verify import processes
from brahmic_verify.errors import MissingInputError
from brahmic_verify.observe import chats
from brahmic_verify.observe.configs import LOCAL
from brahmic_verify.observe.model_user import User, as_result, in_doubt, require_a_finite_loss
from brahmic_verify.observe.outcomes import Call, WrongResultError, applies_if

LANGUAGE_TAG = re.compile(r"<\|([a-z]{2,3})\|>")  # As Whisper writes them.
_IMAGE_SHAPE = (48, 64, 3)  # A square would hide a processor that no longer crops.
_SOUND_INPUTS = {"input_features", "input_values"}


def _load_the_processor(user: User) -> None:
    applies_if(user.parameters & {"pixel_values", *_SOUND_INPUTS})
    is_promised = "processor_class" in user.tokenizer.init_kwargs
    is_saved = any(user.folder.glob("*processor_config.json"))
    if not (is_promised or is_saved):
        raise MissingInputError("the model got no image or sound, since it has no processor")
    parts = ("image_processor", "feature_extractor", "audio_processor")
    if not any(hasattr(user.processor, part) for part in parts) and not _takes_only_images(user):
        # With no class for the whole, the library returns one of its parts.
        raise MissingInputError(
            f"the model got no image or sound, since its processor is only a "
            f"{type(user.processor).__name__}"
        )


def _takes_only_images(user: User) -> bool:
    return "pixel_values" in user.parameters and "input_ids" not in user.parameters


def _small_image() -> Any:
    pixels = np.random.default_rng(0).integers(0, 256, _IMAGE_SHAPE, np.uint8)
    return importlib.import_module("PIL.Image").fromarray(pixels)


def _as_the_models_type(user: User, inputs: Any) -> dict[str, Any]:
    """Return the inputs as `inputs.to(model.dtype)` does."""
    converted = dict(inputs)
    for name, values in converted.items():
        if user.torch.is_tensor(values) and values.is_floating_point():
            converted[name] = values.to(user.bare_model.dtype)
    return converted


def _through_the_model(user: User, inputs: Any) -> Any:
    inputs = _as_the_models_type(user, inputs)
    output = user.forward(inputs)
    if user.bare_model.can_generate():
        user.generate(inputs)
    return as_result(output)


def _image(user: User) -> Any:
    processor = user.processor
    if _takes_only_images(user):
        if not hasattr(processor, "image_processor"):
            processor = user.transformers.AutoImageProcessor.from_pretrained(user.folder, **LOCAL)
        return _through_the_model(user, processor(images=_small_image(), return_tensors="pt"))
    applies_if("pixel_values" in user.parameters and hasattr(processor, "image_processor"))
    placeholder = _image_placeholder(user)
    # Without a placeholder, we know only how a model that scores texts against images is asked.
    is_known = placeholder or "ZERO_SHOT_IMAGE_CLASSIFICATION" in user.tasks
    with in_doubt(not is_known):
        text = f"{placeholder} {user.texts[0]}".strip()
        return _through_the_model(
            user, processor(images=_small_image(), text=text, return_tensors="pt")
        )


def _image_placeholder(user: User) -> str:
    """Return what a user writes in a prompt where the image is to go, or ""."""
    processor = user.processor
    token = getattr(processor, "boi_token", None) or getattr(processor, "image_token", None)
    return str(token) if token and user.bare_model.can_generate() else ""


def _chat_with_an_image(user: User) -> None:
    processor = user.processor
    applies_if(processor.chat_template and "IMAGE_TEXT_TO_TEXT" in user.tasks)
    applies_if(_image_placeholder(user))
    parts = [{"type": "image"}, {"type": "text", "text": user.texts[0]}]
    with processes.limits(chats.SECONDS, chats.MEMORY_BYTES):
        prompt = processor.apply_chat_template(
            [{"role": "user", "content": parts}], add_generation_prompt=True
        )
    tokens = {_image_placeholder(user), str(getattr(processor, "image_token", ""))} - {""}
    if not any(token in prompt for token in tokens):
        raise WrongResultError(f"the prompt lacks the image's token {_image_placeholder(user)}")
    inputs = processor(
        images=_small_image(), text=prompt[: chats.LONGEST_OUTPUT], return_tensors="pt"
    )
    user.forward(_as_the_models_type(user, inputs))


def _second_of_sound(user: User, **more: Any) -> dict[str, Any]:
    processor = user.processor
    extractor = getattr(processor, "feature_extractor", None) or processor.audio_processor
    rate = extractor.sampling_rate
    tone = 0.1 * np.sin(2 * np.pi * 220 * np.arange(rate) / rate, dtype=np.float32)
    inputs = processor(audio=tone, sampling_rate=rate, return_tensors="pt", **more)
    return _as_the_models_type(user, inputs)


def _sound(user: User) -> Any:
    applies_if(user.parameters & _SOUND_INPUTS)
    if "input_ids" not in user.parameters:
        with in_doubt(not user.tasks & {"CTC", "SPEECH_SEQ_2_SEQ"}):
            return _through_the_model(user, _second_of_sound(user))
    with in_doubt():  # Such models each have a prompt of their own.
        text = f"{getattr(user.processor, 'audio_token', '')} {user.texts[0]}".strip()
        return _through_the_model(user, _second_of_sound(user, text=text))


def _loss_on_a_transcript(user: User) -> None:
    applies_if(user.tasks & {"CTC", "SPEECH_SEQ_2_SEQ"} and "input_ids" not in user.parameters)
    transcript = user.texts[1]
    if "CTC" in user.tasks:  # Its alphabet may have no Latin letters.
        letters = sorted(token for token in user.tokenizer.get_vocab() if token.isalpha())
        transcript = " ".join(letters[:2])
    labels = user.encode(transcript)["input_ids"]
    require_a_finite_loss(user.model(**_second_of_sound(user), labels=labels))


def _languages(user: User) -> None:
    model = user.bare_model
    applies_if(model.can_generate() and "language" in inspect.signature(model.generate).parameters)
    tags = map(LANGUAGE_TAG.fullmatch, user.tokenizer.get_added_vocab())
    codes = [tag[1] for tag in tags if tag]
    # A model for English alone has the tags too, and says so.
    is_multilingual = getattr(model.generation_config, "is_multilingual", None) is not False
    applies_if(len(codes) > 1 and is_multilingual)
    inputs = _second_of_sound(user)
    for code in codes[:2]:
        written = user.generate(
            inputs, language=code, task="transcribe", return_dict_in_generate=True
        )
        start = written["sequences"][0].tolist()
        if user.tokenizer.convert_tokens_to_ids(f"<|{code}|>") not in start:
            raise WrongResultError(f"it starts with {start[:4]}, and none is <|{code}|>")


PROCESSOR = Call(
    "loading the processor", "AutoProcessor.from_pretrained(folder)", _load_the_processor
)
IMAGE = Call("an image", "model(**processor(images=image, text=text))", _image, PROCESSOR.name)
SOUND = Call("a second of sound", "model(**processor(audio=sound))", _sound, PROCESSOR.name)
LANGUAGES = Call(
    "another language", "model.generate(**inputs, language=code)", _languages, SOUND.name
)
IMAGE_CHAT = Call(
    "a chat with an image",
    "processor.apply_chat_template(chat_with_an_image)",
    _chat_with_an_image,
    IMAGE.name,
)
TRANSCRIPT = Call(
    "a loss on a transcript",
    'model(**inputs, labels=tokenizer("a b").input_ids)',
    _loss_on_a_transcript,
    SOUND.name,
)
CALLS = (PROCESSOR, IMAGE, IMAGE_CHAT, SOUND, TRANSCRIPT, LANGUAGES)
