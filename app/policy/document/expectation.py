"""One of a document's tests."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from app.policy.check import Check
from app.policy.decision import Reason
from app.policy.names import ANONYMOUS, POSTGRES_PREFIXES, Instant, PlainName, Text


def _subject_kind(kind: str) -> str | None:
    scope, mark, relation = kind.partition("#")
    if ":" in kind or not scope or (mark and not relation):
        raise ValueError("must be SCOPE or SCOPE#RELATION")
    if scope == "group" or (scope == "user" and mark):
        raise ValueError(f"as a subject, `{scope}:` always means a {scope}; leave `of` out to list the users")
    return None if kind == "user" else kind


SubjectKind = Annotated[
    Annotated[PlainName, AfterValidator(_subject_kind)] | None,
    Field(description="`SCOPE` or `SCOPE#RELATION`: list such subjects, and not users."),
]

_ExpectedAnswer = Annotated[
    Annotated[Literal["allow", "deny", "partial"], Tag("answer")] | Annotated[list[Text], Tag("list")],
    Discriminator(lambda expect: "list" if isinstance(expect, list) else "answer"),
]


def _subject_unless_listed(schema: dict[str, Any]) -> None:
    schema["required"].remove("subject")
    schema["if"], schema["else"] = {"properties": {"expect": {"type": "array"}}}, {"required": ["subject"]}


class Expectation(Check):
    """A check and the answer that it must get, or a lookup and the list that it must get."""

    model_config = ConfigDict(json_schema_extra=_subject_unless_listed)

    expect: _ExpectedAnswer = Field(
        description="Or a list: with `scope`, of resources; with no `subject`, of subjects."
    )
    scope: PlainName | None = Field(None, description="In place of `resource`: the scope whose resources are listed.")
    of: SubjectKind = None
    reason: Reason | None = None
    name: Text | None = None
    at: Instant | None = None

    @property
    def listed_field(self) -> Literal["resource", "subject"] | None:
        """The field of the check that each item of the expected list would fill."""
        return None if isinstance(self.expect, str) else "resource" if self.scope else "subject"

    @model_validator(mode="before")
    @classmethod
    def _leaves_one_field_open(cls, value: Any) -> Any:
        if not (isinstance(value, dict) and isinstance(value.get("expect"), list)):
            return value
        if value.get("scope") is not None:
            if "resource" in value or value.get("of") is not None:
                raise ValueError("a list of resources has `subject` and `scope`, and no `resource` or `of`")
            return value
        if value.get("subject") is not None:
            raise ValueError("to expect a list, give `scope` in place of `resource`, or leave out `subject`")
        return value | {"subject": ANONYMOUS}

    @model_validator(mode="after")
    def _fits_what_it_expects(self) -> Self:
        if self.listed_field is None:
            if self.scope or self.of:
                raise ValueError("with `scope` or `of`, `expect` is a list")
        elif (f"{self.scope}:" if self.scope else self.resource).startswith(POSTGRES_PREFIXES):
            raise ValueError("a test cannot list what PostgreSQL allows; write a test for each `pg:` resource and role")
        elif self.reason and not self.reason.startswith("unknown_"):
            raise ValueError("a list has no one `reason`, unless it is empty for an `unknown_` one")
        elif self.groups and not self.scope:
            raise ValueError("`groups` are one subject's, so a list of subjects takes none")
        return self
