"""What RE2 takes to compile a pattern and to match it, in the units of `cost`. The runtime compiles it at every use."""

import re
from functools import lru_cache
from typing import NamedTuple

_COMPILING = 1000  # for each instruction
_MATCHING = 10  # for each position in the pattern and character of the text
_SKIPPING = 4  # for each pair of optional parts: `a{0,1000}` eight times over takes 60 times as long as once
_ANY_CHARACTER = 5  # instructions, to read UTF-8
_UNICODE_CLASS, _UNICODE_POSITIONS = 1500, 50
_MOST_REPEATS = 1000  # RE2's own limit
MOST_SWELL = _MOST_REPEATS * _UNICODE_CLASS

_REPEAT = re.compile(r"\{(?:\d*,)?(\d*)(\}|$)")
_TOKEN = re.compile(
    r"""(?P<flags>\(\?[a-zA-Z-]*\))
    | (?P<open>\((?:\?[a-zA-Z-]*:)?)
    | \{(?P<least>[0-9]{1,4})(?:,(?P<most>[0-9]{0,4}))?\}
    | \[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]])*\]?
    | \\[pPx]\{[^}]*\}? | \\[pP]. | \\. | .""",
    re.VERBOSE | re.DOTALL,
)


class Program(NamedTuple):
    """No smaller than what a pattern compiles to."""

    instructions: float = 0
    positions: float = 0
    optional: float = 0

    def plus(self, other: "Program") -> "Program":
        return Program(*(own + more for own, more in zip(self, other, strict=True)))

    def work(self, text_size: float) -> float:
        return _COMPILING * self.instructions + _SKIPPING * self.optional**2 + _MATCHING * self.positions * text_size


def swell(text: str) -> float:
    """Instructions for each character, were this text any part of a pattern. So what is left open counts in full."""
    if "{" not in text and "\\" not in text:
        return 1
    repeats = 1
    for count, closed in _REPEAT.findall(text):
        unknown = not closed or not count or len(count) > 4
        repeats = min(_MOST_REPEATS, repeats * (_MOST_REPEATS if unknown else max(1, int(count))))
    classes = text.lower().count("\\p") + text.endswith("\\")
    return repeats * (1 + _UNICODE_CLASS * classes / len(text))


def unread(instructions: float) -> Program:
    """Of a pattern that is known only by its size and its swell."""
    return Program(instructions, instructions, min(instructions, MOST_SWELL))


def _atom(token: str) -> Program:
    classes = token.lower().count("\\p")
    wide = token == "." or token.startswith(("[^", "\\D", "\\S", "\\W")) or not token.isascii() or "\\x" in token
    ranges = max(1, len(token) // 3)
    return Program(
        ranges * (_ANY_CHARACTER if wide else 1) + classes * _UNICODE_CLASS, ranges + classes * _UNICODE_POSITIONS
    )


@lru_cache(maxsize=256)
def read(pattern: str) -> Program:
    """Parts in sequence add, and a repeat multiplies the part before it."""
    if "\\Q" in pattern or "-[:" in pattern:  # These change where a group or a class ends.
        return unread(len(pattern) * swell(pattern))
    outer: list[Program] = []
    before = last = Program()
    for token in _TOKEN.finditer(pattern):
        if token["least"]:
            least = int(token["least"])
            most = max(1, least, int(token["most"] or 0))
            repeated = Program(*(min(part * most, MOST_SWELL) for part in last))
            last = repeated.plus(Program(most - least, 0, most - least + (token["most"] == "")))
        elif token[0] in "*+?":
            last = last.plus(Program(1, 0, 1))
        elif token["open"]:
            outer.append(before.plus(last))
            before, last = Program(2), Program()
        elif token[0] == ")" and outer:
            before, last = outer.pop(), before.plus(last)
        elif not token["flags"]:
            before, last = before.plus(last), _atom(token[0])
    for unclosed in outer:
        before = before.plus(unclosed)
    return before.plus(last).plus(Program(len(pattern)))
