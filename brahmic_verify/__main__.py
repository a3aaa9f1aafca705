"""`python -m brahmic_verify` is the same as `brahmic-verify`."""

import sys

from brahmic_verify.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
