"""Whether a tokenizer's class can be given up for the generic one, with nothing else changing."""

import tempfile
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.extension import tokenizer_files
from brahmic_verify.gate.vocabulary.token_flags import texts_around
from brahmic_verify.observe import auto
from brahmic_verify.probes import probes
from brahmic_verify.runs.staging import copy_data_files
from brahmic_verify.tokenizer import TokenizerModel, folder

_ENGLISH = ["Don't stop: it's 12:30, and 1,000 PEOPLE aren't here.", " Rain", "(in 2024)\n"]


def try_the_generic_class(old: TokenizerModel, new: TokenizerModel) -> list[str] | None:
    """Return warnings on what the change does, or None if it must not be made.

    `new` is the old tokenizer with another pattern. `AutoTokenizer` loads both.
    """
    prose = [probes("sentences")["en"], *_ENGLISH, *texts_around(old.added[:100])]
    code = list(probes("code").values())
    with tempfile.TemporaryDirectory() as scratch, processes.Child() as child:
        before, after = Path(scratch, "old"), Path(scratch, "new")
        for stage in before, after:
            stage.mkdir()
        copy_data_files(old, (), before)
        folder.copy_files(old.path.parent, ["config.json"], after)
        files, _ = tokenizer_files.files(old, new, {}, is_generic=True)
        for name, content in files.items():
            (after / name).parent.mkdir(exist_ok=True)
            (after / name).write_bytes(content)
        was = child.submit(auto.behaviour, before, prose + code).result()
        now = child.submit(auto.behaviour, after, prose + code).result()
    if was is None or now is None or was.own_methods:
        return None
    if (was.roles, was.pair, was.ids[: len(prose)]) != (now.roles, now.pair, now.ids[: len(prose)]):
        return None
    if was.ids == now.ids:
        return []
    # The old class may have ignored a stage of the file, which the model was trained with.
    if now.ids[len(prose) :] != old.encode_batch(code):
        return None
    return [
        f"the old class ignored a part of the pre-tokenizer in {old.path.name}. Code now gets that "
        "file's IDs from `AutoTokenizer` too, so a few of them change there, such as spaces before "
        "a digit"
    ]
