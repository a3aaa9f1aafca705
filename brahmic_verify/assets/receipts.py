"""A record, beside each download, of where it came from and what it hashed to."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.files import pretty_json, read_json, require_format, sha256, write_atomically

FORMAT = 1


@dataclass(frozen=True)
class Download:
    origin: str
    from_publisher: bool
    files: Mapping[str, bytes]  # By path in a data folder.


def _receipt_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.receipt")


def save(download: Download, root: Path) -> None:
    for name, content in download.files.items():
        receipt = {
            "format": FORMAT,
            "origin": download.origin,
            "from_publisher": download.from_publisher,
            "sha256": sha256(content),
        }
        write_atomically(_receipt_of(root / name), pretty_json(receipt))
        write_atomically(root / name, content)


def came_from_publisher(path: Path) -> bool:
    """Whether the file is still the one that its publisher sent."""
    receipt_path = _receipt_of(path)
    if not receipt_path.is_file():
        return False
    receipt = read_json(receipt_path)
    require_format(receipt, FORMAT, "download receipt", receipt_path)
    return bool(receipt.get("from_publisher")) and receipt.get("sha256") == sha256(
        path.read_bytes()
    )
