"""The data folder, and the secrets kept in it."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

from app.errors import CannotStart


def default_data_dir() -> Path:
    return platformdirs.user_data_path("grantline", appauthor=False)


def stored_secret(path: Path) -> str:
    """The random secret kept at `path`. The first caller makes it, and callers that race get the same one."""
    try:
        if not path.exists():
            _publish(path, secrets.token_urlsafe(32))
        secret = path.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise CannotStart(f"Cannot keep a secret in {path}: {error.strerror}") from error
    except UnicodeDecodeError:
        raise CannotStart(f"{path} should hold a secret, but is not UTF-8 text") from None
    if not secret:
        raise CannotStart(f"{path} should hold a secret, but is empty")
    return secret


def _publish(path: Path, secret: str) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", encoding="ascii", dir=path.parent, prefix=f".{path.name}.") as draft:
        draft.write(f"{secret}\n")
        draft.flush()
        os.fsync(draft.fileno())
        # A link appears whole and, unlike a rename, never replaces what a faster caller wrote.
        with suppress(FileExistsError):
            os.link(draft.name, path)
