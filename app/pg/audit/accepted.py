"""The file of findings that are known and accepted, and what is left of a report after it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

from pydantic import StringConstraints, ValidationError, field_validator

from app.errors import Fault, InvalidDocument, Path, TooLarge
from app.pg.audit.findings import CODES, AuditCode, AuditFinding, Severity
from app.pg.names import read_path
from app.policy import limits
from app.policy.document import syntax
from app.policy.document.encoding import decode
from app.policy.document.models import Strict
from app.policy.faults import did_you_mean, reword

_FAULTS_LISTED = 50
_Words = Annotated[str, StringConstraints(strip_whitespace=True)]


class Acceptance(Strict):
    code: _Words
    object: _Words
    reason: _Words
    _line: int | None = None

    @property
    def line(self) -> int | None:
        return self._line

    def at(self, line: int | None) -> Self:
        self._line = line
        return self

    @field_validator("code")
    @classmethod
    def _is_a_code(cls, code: str) -> str:
        if code not in CODES:
            raise ValueError(f"there is no finding {code[:100]!r}{did_you_mean(code, CODES)}")
        return code

    @field_validator("object", "reason")
    @classmethod
    def _is_not_blank(cls, text: str) -> str:
        if not text:
            raise ValueError("must not be empty")
        return text


@dataclass(frozen=True)
class AcceptedFinding:
    code: AuditCode
    severity: Severity
    object: str
    reason: str


@dataclass
class SplitFindings:
    findings: list[AuditFinding] = field(default_factory=list)
    accepted: list[AcceptedFinding] = field(default_factory=list)
    unmatched: list[Acceptance] = field(default_factory=list)


def read_acceptances(data: bytes, file: str, encoding: str | None = None) -> list[Acceptance]:
    """YAML or JSON, decoded as a document is. A file with nothing in it accepts nothing."""
    if len(data) > limits.DOCUMENT_BYTES:
        raise TooLarge(f"{file} is larger than the limit of 64 MiB")
    text = decode(data, file, encoding)
    trees = syntax.read(text, file)
    read, faults = [], []
    for tree, lines in zip(trees, syntax.read_lines(text) or [{}] * len(trees), strict=True):
        for entry in (*tree.faults, *_entries(tree.value, lines)):
            if isinstance(entry, Fault):
                faults.append(replace(entry, file=file, line=entry.line or syntax.line_of(lines, entry.path)))
            else:
                read.append(entry)
    if faults:
        raise InvalidDocument(faults[:_FAULTS_LISTED])
    return read


def _entries(value: Any, lines: dict[Path, int]) -> Iterator[Acceptance | Fault]:
    if value is None:
        return
    if not isinstance(value, dict):
        yield Fault((), "this file is a mapping, whose key `accepted` lists entries of `code`, `object` and `reason`")
        return
    for key in value.keys() - {"accepted"}:
        yield Fault((key,), f"unknown key{did_you_mean(str(key), ['accepted'])}")
    if not isinstance(entries := value.get("accepted"), list | None):
        yield Fault(("accepted",), "must be a list")
        return
    faults = 0
    for index, entry in enumerate(entries or ()):
        try:
            yield Acceptance.model_validate(entry).at(syntax.line_of(lines, ("accepted", index)))
        except ValidationError as error:
            for each in error.errors(include_url=False, include_input=False):
                yield reword({**each, "loc": ("accepted", index, *each["loc"])}, ("code", "object", "reason"))
            if (faults := faults + 1) >= _FAULTS_LISTED:
                return


def split_accepted(findings: Sequence[AuditFinding], acceptances: Sequence[Acceptance]) -> SplitFindings:
    """A folded finding keeps those of its objects that are not accepted."""
    keys = [(acceptance.code, _key(acceptance.object)) for acceptance in acceptances]
    reasons = {key: acceptance.reason for key, acceptance in zip(keys, acceptances, strict=True)}
    split, matched = SplitFindings(), set()
    for finding in findings:
        left = []
        for occurrence in finding.occurrences:
            name = _key(occurrence.object)
            covering = [(finding.code, name), *([(finding.code, (name[0], None))] if len(name) > 1 else [])]
            if matches := [key for key in covering if key in reasons]:
                matched.update(matches)
                accepted = AcceptedFinding(finding.code, finding.severity, occurrence.object, reasons[matches[0]])
                split.accepted.append(accepted)
            else:
                left.append(occurrence)
        split.findings += AuditFinding.of(finding.code, finding.severity, left)
    split.unmatched = [acceptance for key, acceptance in zip(keys, acceptances, strict=True) if key not in matched]
    return split


def _key(text: str) -> tuple[object, ...]:
    """The same for every spelling of a name. `SCHEMA.*` has None for its second part."""
    with suppress(ValueError):
        (schema, *name), arguments = read_path(text.removesuffix(".*"))
        if not name and arguments is None:
            return (schema, None) if text.endswith(".*") else (schema,)
        if len(name) == 1 and not text.endswith(".*"):
            return schema, name[0], arguments
    return (text,)
