"""Gather the source code that goes into the embedded profile, as JSON Lines.

    python scripts/collect_source_code.py PACKAGES OUT.jsonl

PACKAGES is a folder in which the packages named in docs/data.md have been unpacked, each into a
folder of its own name. Python's standard library comes from the running interpreter.
"""

import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

# Source name: the files to draw from, and how many megabytes to take.
SOURCES = {
    "cpython-stdlib": ("**/*.py", 15.0),
    "go-stdlib": ("golang-1.19-src/usr/share/go-*/src/**/*.go", 4.5),
    "rust-stdlib": ("rust-src/usr/src/*/library/**/*.rs", 4.0),
    "boost": ("libboost1.74-dev/usr/include/**/*.hpp", 4.0),
    "ruby-stdlib": ("libruby3.1/usr/lib/ruby/3.1.0/**/*.rb", 2.5),
    "three.js": ("three-*/package/src/**/*.js", 3.5),
    "rxjs": ("rxjs-*/package/src/**/*.ts", 1.0),
    "bootstrap": ("bootstrap-*/package/scss/**/*.scss", 0.5),
}
LARGEST_FILE = 200_000  # Larger ones are mostly generated tables.


def sample(root: Path, pattern: str, megabytes: float) -> Iterator[str]:
    """Files in the order of their content's hash, so that the choice is the same anywhere."""
    contents = {
        path.read_bytes()
        for path in root.glob(pattern)
        if path.is_file()
        and not {"site-packages", "vendor", "testdata"} & set(path.relative_to(root).parts)
        and not path.name.startswith("_sysconfigdata")  # Describes the machine.
        and not path.parent.name.startswith("config-")
        and 0 < path.stat().st_size <= LARGEST_FILE
    }
    room = megabytes * 1e6
    for content in sorted(contents, key=lambda content: hashlib.sha256(content).digest()):
        try:
            text = content.decode()
        except UnicodeDecodeError:
            continue
        yield text
        if (room := room - len(content)) <= 0:
            return


def main(packages: Path, out: Path) -> None:
    with out.open("w", encoding="utf-8") as stream:
        for source, (pattern, megabytes) in SOURCES.items():
            root = Path(sysconfig.get_path("stdlib")) if source == "cpython-stdlib" else packages
            for text in sample(root, pattern, megabytes):
                print(json.dumps({"text": text, "language": "code", "source": source}), file=stream)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
