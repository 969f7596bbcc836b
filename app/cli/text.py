"""All that commands print goes through here, so that no name can steer a terminal or pass for a line of its own."""

import json
import sys
from collections.abc import Sequence

from app.errors import CannotStart, GrantlineError
from app.escapes import printable

_NAMES_SHOWN = 8


def say(*lines: str, err: bool = False) -> None:
    """Each argument becomes exactly one line of plain text."""
    (sys.stderr if err else sys.stdout).write("".join(f"{printable(line)}\n" for line in lines))


def say_json(value: object, indent: int | None = None) -> None:
    """In ASCII, where JSON's own escapes stand for every other character."""
    say(*json.dumps(value, indent=indent).split("\n"))


def say_document(content: bytes) -> None:
    """A pipe or a file gets the very bytes, and a terminal gets them as plain text."""
    if sys.stdout.isatty():
        say(*content.decode(errors="replace").removesuffix("\n").split("\n"))
    else:
        sys.stdout.buffer.write(content)


def lines_of(error: GrantlineError) -> list[str]:
    """Only a list of faults and a failed start take several lines. In any other error, a line break is a name's."""
    return error.message.split("\n") if error.faults or isinstance(error, CannotStart) else [error.message]


def fix_lines(fix: str | None) -> list[str]:
    """One SQL statement a line."""
    first, *others = (fix or "").split(";\n")
    lines = [f"fix: {first}", *(f"     {other}" for other in others)]
    return [f"{line};" for line in lines[:-1]] + lines[-1:] if fix else []


def some(names: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    shown = names[:_NAMES_SHOWN]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")
