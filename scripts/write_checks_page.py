"""Write docs/checks.md from the docstrings of the gate's checks."""

from pathlib import Path

from brahmic_verify.files import write_atomically
from brahmic_verify.gate.explain import checks_page

if __name__ == "__main__":
    write_atomically(Path(__file__).parents[1] / "docs" / "checks.md", checks_page())
