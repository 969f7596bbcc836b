"""The inputs of an entry's form. Each shows a part of the entry, and reads that part back.

A part that comes back as it was shown keeps its stored value, so a form loses nothing that it cannot spell.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from app.console.fields import Fields
from app.errors import Fault, InvalidRequest
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry, several

Cells = tuple[str, ...]


def words_in(text: str) -> list[str]:
    return text.replace(",", " ").split()


def one_line(text: str) -> str:
    return " ".join(text.splitlines()).strip()


def in_stored_order(stored: Iterable[str], chosen: list[str]) -> list[str]:
    wanted = set(chosen)
    return list(dict.fromkeys([*(each for each in stored if each in wanted), *chosen]))


@dataclass
class Input:
    """One line of text, for the entry's field `key`."""

    key: str
    label: str
    hint: str = ""
    widget: ClassVar[str] = "line"

    def text(self, value: Any) -> str:
        return one_line(value or "")

    def value(self, text: str) -> Any:
        return text

    def read(self, form: Fields, stored: Entry) -> Entry:
        text = "\n".join(form[self.key].splitlines()).strip()
        if text == self.text(stored.get(self.key)):
            return {}
        return {self.key: self.value(text) if text else None}

    def fault(self, message: str) -> InvalidRequest:
        return InvalidRequest(message, faults=[Fault((self.key,), message)])


class Lines(Input):
    widget = "lines"

    def text(self, value: Any) -> str:
        return "\n".join((value or "").splitlines()).strip()


class Words(Lines):
    def text(self, value: Any) -> str:
        return " ".join(value or ())

    def value(self, text: str) -> Any:
        return words_in(text)


class Commas(Input):
    """For names that may hold a space."""

    def text(self, value: Any) -> str:
        return ", ".join(value or ())

    def value(self, text: str) -> Any:
        return [name.strip() for name in text.split(",") if name.strip()]


@dataclass
class RolesHeld(Lines):
    """Each line must be met, by any of its roles."""

    anyone: str = ""
    """What stands for the requirement that everyone meets."""

    def text(self, value: Any) -> str:
        return self.anyone if value == [] else "\n".join(" or ".join(several(each)) for each in value or ())

    def value(self, text: str) -> Any:
        if text == self.anyone:
            return []
        lines = [" ".join(line.split()).split(" or ") for line in text.splitlines() if line.strip()]
        return [line[0] if len(line) == 1 else line for line in lines]


@dataclass
class Choice(Input):
    """`hint` is what choosing nothing means."""

    options: Callable[[Policy], Iterable[str]] = lambda _: ()
    names: str | None = None
    """What kind of thing the options name, such as role, if they have display names."""
    widget = "choice"


class YesOrNo(Choice):
    def text(self, value: Any) -> str:
        return {True: "yes", False: "no"}.get(value, "")

    def value(self, text: str) -> Any:
        return {"yes": True, "no": False}.get(text, text)


class Tick(Input):
    widget = "tick"

    def read(self, form: Fields, stored: Entry) -> Entry:
        return {self.key: self.key in form}


@dataclass
class Ticks(Choice):
    one_is_bare: bool = False
    """A single name is stored without a list."""
    widget = "ticks"

    def chosen(self, entry: Entry) -> list[str]:
        return several(entry.get(self.key, []))

    def read(self, form: Fields, stored: Entry) -> Entry:
        chosen = in_stored_order(self.chosen(stored), form.all(self.key))
        if chosen == list(dict.fromkeys(self.chosen(stored))):
            return {}
        return {self.key: chosen[0] if self.one_is_bare and len(chosen) == 1 else chosen or None}


class PermissionTicks(Input):
    widget = "permissions"

    def wildcards(self, entry: Entry) -> str:
        return " ".join(each for each in entry.get(self.key, ()) if "*" in each)

    def read(self, form: Fields, stored: Entry) -> Entry:
        return {self.key: in_stored_order(stored.get(self.key, ()), words_in(form["wildcards"]) + form.all(self.key))}


@dataclass
class Rows(Input):
    """A mapping, with a row for each name. Clearing a row removes it."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Each one's label, with an example. The first holds the name."""
    cells: Callable[[Any], Cells] = lambda value: (value,)
    from_cells: Callable[..., Any] = lambda text: text
    """Raises ValueError with what is wrong."""
    choices: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By its label, what a column offers in place of free text."""
    widget = "rows"

    def rows(self, entry: Entry) -> list[Cells]:
        found = entry.get(self.key, {}).items()
        return [tuple(map(one_line, (name, *self.cells(value)))) for name, value in found]

    def typed_rows(self, form: Fields) -> list[Cells]:
        columns = [map(one_line, form.all(f"{self.key}.{index}")) for index in range(len(self.columns))]
        return [row for row in zip(*columns, strict=False) if any(row)]

    def read(self, form: Fields, stored: Entry) -> Entry:
        shown, found = dict(zip(self.rows(stored), stored.get(self.key, {}).items(), strict=True)), {}
        for row in self.typed_rows(form):
            if not row[0]:
                raise self.fault("each row needs a name; to remove a row, clear all of it")
            try:
                name, value = shown.get(row) or (row[0], self.from_cells(*row[1:]))
            except ValueError as error:
                raise self.fault(f"{row[0]}: {error}") from None
            if name in found:
                raise self.fault(f"{name!r} is there twice")
            found[name] = value
        return {self.key: found}


DISPLAY_NAME = Input("display_name", "Display name", "optional")
DESCRIPTION = Input("description", "Description", "optional")
