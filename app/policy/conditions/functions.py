"""The functions that a condition may call, each with its cost and a bound on its result.

A model gives the work beyond reading the arguments once. A function that is not here is refused.
"""

import math
from collections.abc import Callable

from app.policy.conditions import addresses, patterns
from app.policy.conditions.bounds import ITEM, SCALAR, Bound, widest

Model = Callable[..., tuple[float, Bound]]

_CALLING_PYTHON, _IN_PYTHON = 5000, 40  # for each call, and for each unit of size
_ADDRESS = 30_000
_FORMATTED_NUMBER = 1400  # characters: 309 before the point, and up to 1,000 after it
_JOINED_PATTERN = 1024  # characters, up to which a sum of known texts is known too


def _scalar(*_: Bound) -> tuple[float, Bound]:
    return 0, SCALAR


def _any_text(size: float) -> Bound:
    """A text that is cut or pieced together may spell any pattern."""
    return Bound(size, swell=patterns.MOST_SWELL)


def _add(left: Bound, right: Bound) -> tuple[float, Bound]:
    size, texts = left.size + right.size, None
    if left.texts and right.texts and 1 in (len(left.texts), len(right.texts)) and size <= _JOINED_PATTERN:
        texts = tuple(start + end for start in left.texts for end in right.texts)
    item = widest([side.item for side in (left, right) if side.item]) if left.item or right.item else None
    swell = min(left.swell * right.swell, patterns.MOST_SWELL)
    return 0, Bound(size, left.length + right.length, item, swell, left.number + right.number, texts)


def _convert(value: Bound) -> tuple[float, Bound]:
    return 0, value._replace(size=max(value.size, ITEM))  # A number or a time gains a length.


def _matches(text: Bound, pattern: Bound) -> tuple[float, Bound]:
    programs = map(patterns.read, pattern.texts) if pattern.texts else [patterns.unread(pattern.size * pattern.swell)]
    return max(program.work(text.size) for program in programs), SCALAR


def _searching(text: Bound, sought: Bound) -> float:
    return text.size * (ITEM + sought.size / 16)


def _replace(text: Bound, old: Bound, new: Bound, *_: Bound) -> tuple[float, Bound]:
    places = text.size / max(1, min(map(len, old.texts or [""]))) + 1
    size = text.size + places * new.size
    return _searching(text, old) + size, _any_text(size)


def _split(text: Bound, separator: Bound, *_: Bound) -> tuple[float, Bound]:
    pieces, longest = text.size + 1, text.size
    if text.texts and separator.texts and len(separator.texts) == 1 and separator.texts[0]:
        pieces = max(each.count(separator.texts[0]) for each in text.texts) + 1
    return _searching(text, separator), Bound(text.size + ITEM * pieces, pieces, _any_text(longest))


def _join(items: Bound, separator: Bound = SCALAR) -> tuple[float, Bound]:
    size = items.size + items.length * separator.size
    return size, _any_text(size)


def _format(template: Bound, values: Bound) -> tuple[float, Bound]:
    # `%x` doubles a text of up to four bytes a character, and every place at any depth may hold a long number.
    size = template.size + values.size * (8 + _FORMATTED_NUMBER / ITEM)
    return 10 * size, _any_text(size)


def _range(count: Bound) -> tuple[float, Bound]:
    return ITEM * count.number, Bound(ITEM * count.number, count.number, Bound(number=count.number))


def _flatten(items: Bound, *_: Bound) -> tuple[float, Bound]:
    levels, level = [], items.item
    while level:
        levels.append(level)
        level = level.item
    return items.size * len(levels), Bound(items.size, items.size / ITEM, widest(levels))


def _sort(items: Bound, keys: Bound | None = None) -> tuple[float, Bound]:
    return (keys or items).size * math.log2(items.length + 2), items


def _in_python(*values: Bound) -> float:
    return _CALLING_PYTHON + _IN_PYTHON * sum(value.size for value in values)


def _named(names: str, model: Model) -> dict[str, Model]:
    return dict.fromkeys(names.split(), model)


LIGHT: dict[str, Model] = {
    **_named(
        """_&&_ _||_ !_ @not_strictly_false _==_ _!=_ _<_ _<=_ _>_ _>=_ _/_ @in contains startsWith endsWith
        bool double type timestamp duration getFullYear getMonth getDayOfYear getDayOfMonth getDate getDayOfWeek
        getHours getMinutes getSeconds getMilliseconds
        math.@min math.@max math.abs math.sign math.ceil math.floor math.round math.trunc math.sqrt math.isInf
        math.isNaN math.isFinite math.bitAnd math.bitOr math.bitXor math.bitNot math.bitShiftLeft math.bitShiftRight""",
        _scalar,
    ),
    **_named("-_ int uint _%_", lambda value, *_: (0, Bound(number=value.number))),
    "_-_": lambda left, right: (0, Bound(number=left.number + right.number)),
    "_*_": lambda left, right: (0, Bound(number=left.number * right.number if left.number and right.number else 0)),
    "size": lambda value: (0, Bound(number=max(value.length, value.size))),
    "_[_]": lambda container, _: (0, container.item or SCALAR),
    "_?_:_": lambda _, *choices: (0, widest([*choices])),
    "dyn": lambda value: (0, value),
    **_named("string bytes", _convert),
    **_named("lowerAscii upperAscii trim substring charAt", lambda text, *_: (ITEM * text.size, _any_text(text.size))),
    **dict.fromkeys(addresses.NAMES, lambda *_: (_ADDRESS, Bound(addresses.LONGEST))),
}
"""Outside a loop, these do little more than read their arguments."""

MODELS: dict[str, Model] = LIGHT | {
    "_+_": _add,
    "matches": _matches,
    **_named("indexOf lastIndexOf", lambda text, sought, *_: (_searching(text, sought), Bound(number=text.size + 1))),
    "replace": _replace,
    "split": _split,
    "join": _join,
    "format": _format,
    "strings.quote": lambda text: (ITEM * text.size, _any_text(2 * text.size + 2)),
    "reverse": lambda value: (10 * value.size, value._replace(swell=patterns.MOST_SWELL, texts=None)),
    "lists.range": _range,
    "slice": lambda items, *_: (0, items),
    "flatten": _flatten,
    "distinct": lambda items: (items.size * items.length, items),
    **_named("sort @sortByAssociatedKeys", _sort),
    # Those that `ids` puts in.
    **_named("@same @among", lambda *values: (_in_python(*values), SCALAR)),
    "@key": lambda key, container: (_in_python(key, container), key),
    "@plain": lambda value: (_in_python(value), value),
    "@distinct": lambda items: (_in_python(items) * (items.length + 1), items),
}
