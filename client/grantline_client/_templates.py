"""A resource's name with holes for path parameters, such as `note:{note_id}`. A value fills its hole and no more."""

import re
from collections.abc import Mapping

_HOLE = re.compile(r"\{([A-Za-z_]\w*)\}")


class Template:
    def __init__(self, text: str) -> None:
        pieces = _HOLE.split(text)
        self._texts, self.parameters = pieces[::2], pieces[1::2]
        self._postgres = text.startswith(("pg:", "pg_role:"))
        if text != "system" and not re.match(r"[^:]+:", self._texts[0]):
            raise ValueError(f"{text!r} must be `system`, or start with a fixed scope, as in `note:{{note_id}}`")
        if any("{" in piece or "}" in piece for piece in self._texts):
            raise ValueError(f"in {text!r}, braces may hold only the name of a path parameter")
        if not all(self._texts[1:-1]):
            raise ValueError(f"in {text!r}, parameters need text between them")
        if self._postgres and not all(_is_whole_part(text, hole) for hole in _HOLE.finditer(text)):
            raise ValueError(f"in {text!r}, a parameter must be a whole part of the name, without quotes")

    def fill(self, values: Mapping[str, str]) -> str | None:
        """None if other values could give the same name: `a-b` and `c` must not pass for `a` and `b-c`."""
        filling = [values[name] for name in self.parameters]
        if self._postgres:
            filling = ['"' + value.replace('"', '""') + '"' for value in filling]
        elif not set("".join(self._texts[1:-1])).isdisjoint("".join(filling)):
            return None
        return self._texts[0] + "".join(value + text for value, text in zip(filling, self._texts[1:], strict=True))


def _is_whole_part(text: str, hole: re.Match[str]) -> bool:
    before, after = text[: hole.start()], text[hole.end() :]
    return before.endswith((":", ".")) and before.count('"') % 2 == 0 and after[:1] in ("", ".", "(")
