"""The reference library in a process of its own.

It and the fast engine each hold the interpreter for about a second while they load, so in one
process they would take turns and leave a core idle.
"""

import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

from brahmic_verify.tokenizer import TokenizerModel

# It ends when its input closes, so it cannot outlive us.
_SERVE = """
import contextlib, ctypes, os, pickle, sys
content = pickle.load(sys.stdin.buffer)
getattr(os, "nice", int)(5)  # Several of us must not crowd out the one that loads the engines.
import tokenizers
backend = tokenizers.Tokenizer.from_buffer(content)
del content
with contextlib.suppress(AttributeError, OSError, TypeError):
    ctypes.CDLL(None).malloc_trim(0)  # As `return_free_memory` does.
backend.no_truncation(), backend.no_padding()
while sys.stdin.buffer.peek(1):
    encodings = backend.encode_batch_fast(pickle.load(sys.stdin.buffer), add_special_tokens=False)
    pickle.dump([encoding.ids for encoding in encodings], sys.stdout.buffer)
    sys.stdout.flush()
os._exit(0)
"""


class Referee:
    def __init__(self, model: TokenizerModel) -> None:
        self._model, self._lock = model, threading.Lock()
        content = model.counting_json()
        pipe = subprocess.PIPE
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        weakref.finalize(self, self._child.communicate)
        with suppress(OSError):
            self._send(content)

    def _send(self, message: object) -> None:
        assert self._child.stdin
        pickle.dump(message, self._child.stdin)
        self._child.stdin.flush()

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        assert self._child.stdout
        with self._lock, suppress(OSError, EOFError, pickle.PickleError):
            self._send(list(texts))
            return cast(list[list[int]], pickle.load(self._child.stdout))
        return self._model.encode_batch(texts)  # The child is gone; this raises the real error.
