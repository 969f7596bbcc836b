"""A JSON Lines file, bare or in a zip, read one bounded line at a time."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any

from app.errors import Fault, InvalidDocument
from app.policy.document.encoding import detect

LINE_CHARACTERS = 16 * 1024 * 1024
EXPANSION = 200
"""How many times its packed size a zip's entry may have, once it is longer than one line may be."""

_UNDECODED = re.compile("[\udc80-\udcff]")
_ENCRYPTED = 0x1
_OTHER_ARCHIVES = (b"\x1f\x8b", b"BZh", b"\xfd7zX", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")

Progress = Callable[[int, int | None], None]
"""Told how many bytes have been read, and of how many if that is known."""


def _refusal(file: str, message: str, line: int | None = None) -> InvalidDocument:
    return InvalidDocument([Fault((), message, file, line)])


def _entry(archive: zipfile.ZipFile, file: str, archive_bytes: int) -> zipfile.ZipInfo:
    # Users' attachments lie under data/, and one of them may well be JSON Lines.
    found = [
        entry
        for entry in archive.infolist()
        if entry.filename.lower().endswith(".jsonl")
        and {"data", "__MACOSX"}.isdisjoint(re.split(r"[/\\]", entry.filename))
    ]
    if len(found) != 1:
        raise _refusal(file, f"the zip must hold one .jsonl file outside data/, and holds {len(found)}")
    (entry,) = found
    # zipfile stops at the size that an entry declares, but bounds each read only for these two methods.
    if entry.flag_bits & _ENCRYPTED or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise _refusal(file, "the zip is encrypted, or not packed with deflate; unpack it and import the .jsonl file")
    if entry.file_size > max(LINE_CHARACTERS, EXPANSION * min(entry.compress_size, archive_bytes)):
        raise _refusal(file, f"the zip expands more than {EXPANSION} times; if you trust it, unpack it first")
    return entry


def read(
    source: io.BufferedReader, file: str, encoding: str | None = None, progress: Progress | None = None
) -> Iterator[tuple[int, Any]]:
    """The number and the value of each line that is not blank. No fault quotes a line, which may hold a password."""
    size = source.seek(0, io.SEEK_END) if source.seekable() else None
    if size is not None:
        source.seek(0)
    stream: IO[bytes] = source
    start = source.peek(4)[:4]
    if start.startswith(_OTHER_ARCHIVES):
        raise _refusal(file, "this is an archive, but not a zip; unpack it and import the .jsonl file")
    with ExitStack() as stack:
        try:
            if start.startswith(b"PK"):
                if size is None:
                    raise _refusal(file, "a zip cannot be read from a pipe; give its path")
                archive = stack.enter_context(zipfile.ZipFile(source))
                entry = _entry(archive, file, size)
                stream, size = stack.enter_context(archive.open(entry)), entry.file_size
                start = stream.read(4)
                stream.seek(0)
            for number, value in _values(stream, file, detect(start) or encoding or "utf-8"):
                if progress and size and number % 256 == 0:
                    progress(stream.tell(), size)
                yield number, value
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
            raise _refusal(file, "the zip is damaged or incomplete") from None
    if progress and size:
        progress(size, size)


def _values(stream: IO[bytes], file: str, encoding: str) -> Iterator[tuple[int, Any]]:
    # Bytes that don't decode are let through as surrogates, so that the fault can name their very line.
    try:
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    except (LookupError, ValueError):
        raise _refusal(file, f"unknown encoding {encoding!r}") from None
    undecodable = f"is not valid {encoding.upper()}; save the file as UTF-8, or name its encoding (--encoding cp1252)"
    number = 0
    try:
        while line := text.readline(LINE_CHARACTERS + 1):
            number += 1
            if len(line) > LINE_CHARACTERS:
                raise _refusal(file, "a line is at most 16 MiB", number)
            if not line.isascii() and _UNDECODED.search(line):
                raise _refusal(file, f"this line {undecodable}", number)
            if line := line.strip("\ufeff\x1a \t\n"):
                yield number, _parsed(line, file, number)
    except UnicodeError:
        raise _refusal(file, f"the text from about here {undecodable}", number + 1) from None
    finally:
        if not stream.closed:
            text.detach()  # The stream is the caller's to close.


def _parsed(line: str, file: str, number: int) -> Any:
    try:
        return json.loads(line)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at').lower()} at column {error.colno}"
    except (ValueError, RecursionError):
        cause = "it nests too deep, or holds too long a number"
    raise _refusal(file, f"not valid JSON ({cause}); an export has one whole object on each line", number)
