"""What calls return, and how it is read. Unknown fields are skipped; a known one of the wrong type is an error."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NoReturn, TypeVar, overload

T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    """One link in the path to a decision."""

    kind: str
    text: str
    subject: str | None = None
    resource: str | None = None
    role: str | None = None
    slot: str | None = None
    scheme: str | None = None
    rule: str | None = None
    permission: str | None = None


@dataclass(frozen=True)
class Explanation:
    """Why a decision came out as it did. For a denial, `fix` is what would allow it."""

    summary: str
    steps: tuple[Step, ...] = ()
    fix: str | None = None


@dataclass(frozen=True)
class Decision:
    """True only when allowed. `reason` is plain text, as a newer server may have more reasons."""

    allowed: bool
    reason: str
    revision: int
    limits: tuple[str, ...] = ()
    explanation: Explanation | None = None
    unchecked: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.allowed is True


class PartialItem(str):
    """An item of a lookup with `include_partial` that is not allowed in full."""

    limits: tuple[str, ...] = ()


class Decisions(Sequence[Decision]):
    """A batch's decisions, in the order of its checks. Unlike a list, it cannot pass for an allow."""

    def __init__(self, decisions: Iterable[Decision]) -> None:
        self._decisions = tuple(decisions)

    @overload
    def __getitem__(self, index: int) -> Decision: ...
    @overload
    def __getitem__(self, index: slice) -> "Decisions": ...
    def __getitem__(self, index: int | slice) -> "Decision | Decisions":
        return Decisions(self._decisions[index]) if isinstance(index, slice) else self._decisions[index]

    def __iter__(self) -> Iterator[Decision]:
        return iter(self._decisions)

    def __len__(self) -> int:
        return len(self._decisions)

    def __bool__(self) -> NoReturn:
        raise TypeError("a batch is neither allowed nor denied; use all(), any() or one of its decisions")

    def __repr__(self) -> str:
        return f"Decisions({list(self._decisions)!r})"


@dataclass(frozen=True)
class Entry:
    """A stored user, group, resource or custom role. Give `etag` as a write's `if_match`."""

    fields: Mapping[str, Any]
    etag: str


@dataclass(frozen=True)
class Applied:
    """For each kind of entry, `changes` counts those `added`, `changed` and `removed`."""

    revision: int
    dry_run: bool
    changes: Mapping[str, Mapping[str, int]]


def exactly(kind: type[T], value: object) -> T:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}")
    return value


def _read_explanation(body: Any) -> Explanation:
    names = [field.name for field in fields(Step)]
    steps = (Step(**{name: step[name] for name in names if name in step}) for step in body.get("steps", ()))
    return Explanation(body["summary"], tuple(steps), body.get("fix"))


def read_revision(body: Any) -> int:
    return exactly(int, body["revision"])


def read_decision(body: Any, revision: int) -> Decision:
    return Decision(
        exactly(bool, body["allowed"]),
        exactly(str, body["reason"]),
        revision,
        tuple(body.get("limits") or ()),
        _read_explanation(body["explanation"]) if body.get("explanation") else None,
        tuple(exactly(str, name) for name in exactly(list, body.get("unchecked") or [])),
    )
