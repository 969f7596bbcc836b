"""The files of an import, as text that is decoded a line at a time."""

import io
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from app.importers.openfga.model import Position
from app.policy.document.encoding import detect

PIECE_CHARACTERS = 1024 * 1024
_UNDECODED = re.compile("[\udc80-\udcff]")
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b")
_PIECES_A_REPORT = 4096

FileProgress = Callable[[str, int, int], None]
"""Told what is under way, how much of it is done, and of how much."""


class TextFiles(ExitStack):
    """Any file can be read twice, as what comes from a pipe is kept in a temporary file until this is closed."""

    def __init__(self, encoding: str | None = None, progress: FileProgress | None = None) -> None:
        super().__init__()
        self._encoding = encoding
        self._progress = progress
        self._piped: dict[Path, Path] = {}

    def _open(self, path: Path) -> IO[bytes]:
        if path not in self._piped and (str(path) == "-" or not path.is_file()):
            copy = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="grantline-")), "piped")
            piped = str(path) == "-"
            with open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as source, copy.open("wb") as to:
                shutil.copyfileobj(source, to)
            self._piped[path] = copy
        return self._piped.get(path, path).open("rb")

    def lines(self, path: Path, named_at: Position | None = None) -> Iterator[str]:
        """With their line breaks. A line longer than `PIECE_CHARACTERS` comes in pieces."""
        try:
            source = self._open(path)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            raise (named_at.refusal(f"{path}: {cause}") if named_at else Position(str(path)).refusal(cause)) from None
        with source:
            yield from self._decoded(source, str(path))

    def _decoded(self, source: IO[bytes], file: str) -> Iterator[str]:
        start, size = source.read(4), source.seek(0, io.SEEK_END)
        source.seek(0)
        if start.startswith(_ARCHIVES):
            raise Position(file).refusal("this is an archive or a workbook; unpack it, or save it as CSV")
        encoding = detect(start) or self._encoding or "utf-8"
        try:
            # Bytes that don't decode are let through as surrogates, so that the fault can name their very line.
            text = io.TextIOWrapper(source, encoding, errors="surrogateescape")
        except (LookupError, ValueError):
            raise Position(file).refusal(f"unknown encoding {encoding!r}") from None
        line = 1
        with text:
            try:
                for count, piece in enumerate(iter(lambda: text.readline(PIECE_CHARACTERS), "")):
                    if not piece.isascii() and _UNDECODED.search(piece):
                        raise UnicodeError
                    if self._progress and (count % _PIECES_A_REPORT == 0 or len(piece) == PIECE_CHARACTERS):
                        self._progress(f"Reading {Path(file).name}", source.tell(), size)
                    yield piece.lstrip("\ufeff").rstrip("\x1a")
                    line += piece.endswith("\n")
            except UnicodeError:
                advice = "save the file as UTF-8, or name its encoding (--encoding cp1252)"
                raise Position(file, line).refusal(f"this line is not valid {encoding.upper()}; {advice}") from None

    def first_line(self, path: Path, named_at: Position | None = None) -> str:
        """The first that is neither blank nor a comment."""
        lines = (line.strip() for line in self.lines(path, named_at))
        return next((line for line in lines if line and not line.startswith("#")), "")
