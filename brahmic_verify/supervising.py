"""Running a command or pytest under a cap on memory, such as `ulimit -v`.

When native code gets no memory it ends the whole process: Rust aborts, and OpenBLAS exits with 1,
which is our code for a fault. Only another process can turn that into one line and exit code 3.
"""

import os
import subprocess
import sys
from collections.abc import Sequence

from brahmic_verify import machine
from brahmic_verify.errors import UnfinishedError

_VARIABLE = "BRAHMIC_VERIFY_SUPERVISED"
# The supervised process adds this to its exit code, which shows that Python code chose it.
_OFFSET = 64
_USUAL_CODES = range(7)  # Ours and pytest's.
_CODES_OF_SIGNALS = (130, 141)  # As our commands return them, for an interrupt and a closed pipe.
_SUPERVISED = f"""
import importlib, sys
first_path, module, *arguments = sys.argv[1:]
sys.path.insert(0, first_path)
status = int(importlib.import_module(module).main(arguments))
sys.exit(status + {_OFFSET} if status in {_USUAL_CODES} else status)
"""


def needs_supervision() -> bool:
    """Return whether memory is capped, and no process above this one watches it already."""
    return machine.memory_cap() is not None and _VARIABLE not in os.environ


def run_supervised(module: str, arguments: Sequence[str]) -> int:
    """Call a module's `main` in a child process, and return its exit code.

    Raises UnfinishedError if the child dies before `main` returns.
    """
    # The child imports from where this process does, and not from the working folder by default.
    command = [sys.executable, "-P", "-c", _SUPERVISED, sys.path[0], module, *arguments]
    # Printing a Rust backtrace allocates, and can then hang.
    environment = os.environ | {"RUST_BACKTRACE": "0", _VARIABLE: "1"}
    with subprocess.Popen(command, env=environment) as child:
        try:
            code = child.wait()
        except KeyboardInterrupt:
            child.terminate()
            child.wait()
            raise
    if code - _OFFSET in _USUAL_CODES:
        return code - _OFFSET
    if code in _CODES_OF_SIGNALS:
        return code
    raise UnfinishedError(machine.OUT_OF_MEMORY)
