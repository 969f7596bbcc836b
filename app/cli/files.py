"""Reads and writes the files that a command is given."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from app.errors import InvalidRequest
from app.policy import limits

Encoding = Annotated[
    str | None, typer.Option(help="For files in a legacy code page, such as cp1252. UTF-8 and UTF-16 are detected.")
]

_SUFFIXES = (".yaml", ".yml", ".json")


def read(path: Path) -> bytes:
    """The file, or standard input for `-`. At most one byte past the limit is read, which is enough to be refused."""
    try:
        if str(path) == "-":
            return sys.stdin.buffer.read(limits.DOCUMENT_BYTES + 1)
        with path.open("rb") as file:
            return file.read(limits.DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InvalidRequest(f"{path}: {error.strerror}") from None


def documents_in(paths: list[Path]) -> list[Path]:
    """Each file, and the YAML and JSON files at any depth in each folder, except hidden ones."""
    found = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if file.suffix.lower() in _SUFFIXES and not hidden and not file.is_dir():
                found.append(file)
    return list(dict.fromkeys(found))


def write_whole(path: Path, content: bytes) -> None:
    """An earlier file of that name is replaced only once the new one is complete."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # A pipe or a device can't be replaced.
            return
        target = path.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".grantline-") as folder:
            partial = Path(folder, target.name)
            partial.write_bytes(content)
            if target.exists():
                partial.chmod(target.stat().st_mode)
            partial.replace(target)
    except OSError as error:
        raise InvalidRequest(f"{path}: {error.strerror}") from None
