"""Where the bundled files and the cache are."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parent
# A wheel carries the suites and fixtures inside the package; a checkout has them beside it.
_ROOT = PACKAGE if (PACKAGE / "fixtures").is_dir() else PACKAGE.parent
FIXTURES = _ROOT / "fixtures"
SUITES = _ROOT / "suites"


def cache_dir() -> Path:
    chosen = os.environ.get("BRAHMIC_VERIFY_CACHE")
    return Path(chosen).absolute() if chosen else platformdirs.user_cache_path("brahmic-verify")
