"""Bytes to text, for files as people really save them."""

import codecs

from app.errors import Fault, InvalidDocument

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Python registers these beside the character sets, but no file is saved in one.
_TRANSFORMS = frozenset({"idna", "punycode", "unicode-escape", "raw-unicode-escape"})


def detect(start: bytes) -> str | None:
    """The encoding that a file's first bytes reveal: by a mark, or by the NULs around its first ASCII character."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    match [byte == 0 for byte in start[:4]]:
        case [True, True, True, False]:
            return "utf-32-be"
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, False, *_]:
            return "utf-16-be"
        case [False, True, *_]:
            return "utf-16-le"
    return None


def decode(data: bytes, file: str | None = None, encoding: str | None = None) -> str:
    """Decode by the file's own mark, else by `encoding`, else as UTF-8. A legacy code page is never guessed."""
    name = detect(data) or encoding or "utf-8"
    try:
        if codecs.lookup(name).name in _TRANSFORMS:
            raise LookupError
        text = data.decode(name)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "replace").count("\n") + 1
        message = (
            f"byte 0x{data[error.start]:02x} is not valid {name.upper()}; save the file as UTF-8, or name its "
            "encoding (--encoding cp1252, or charset=cp1252 in Content-Type)"
        )
        raise InvalidDocument([Fault((), message, file, line)]) from None
    except (LookupError, ValueError):
        raise InvalidDocument([Fault((), f"unknown encoding {name!r}", file)]) from None
    # Files joined with `cat` carry a mark at the start of each part; old DOS editors end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")
