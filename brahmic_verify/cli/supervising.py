"""Running a command under a cap on memory, such as `ulimit -v`.

When native code gets no memory it ends the whole process: Rust aborts, and OpenBLAS exits with 1,
which is our code for a fault. Only another process can turn that into one line and exit code 3.
"""

import os
import subprocess
import sys
from collections.abc import Sequence

from brahmic_verify import machine
from brahmic_verify.cli import exits
from brahmic_verify.errors import UnfinishedError

# The supervised process adds this to its exit code, which shows that our own code chose it.
_OFFSET = 64
_OWN_CODES = (exits.PASS, exits.FAIL, exits.UNUSABLE, exits.INCOMPLETE)
_SUPERVISED = f"""
import sys
from brahmic_verify.cli.main import main
status = main(sys.argv[1:])
sys.exit(status + {_OFFSET} if status in {_OWN_CODES} else status)
"""


def run_supervised(arguments: Sequence[str]) -> int:
    """Run the command in a child process, and return its exit code."""
    command = [sys.executable, "-P", "-c", _SUPERVISED, *arguments]
    # Printing a Rust backtrace allocates, and can then hang.
    environment = os.environ | {"RUST_BACKTRACE": "0"}
    with subprocess.Popen(command, env=environment) as child:
        try:
            code = child.wait()
        except KeyboardInterrupt:
            child.terminate()
            child.wait()
            raise
    if code - _OFFSET in _OWN_CODES:
        return code - _OFFSET
    if code in (exits.INTERRUPTED, exits.PIPE_CLOSED):
        return code
    raise UnfinishedError(machine.OUT_OF_MEMORY)
