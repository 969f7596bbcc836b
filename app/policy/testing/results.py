"""What a run of tests found, in the form that `POST /test` and `grantline test --json` share."""

from collections.abc import Iterable, Sequence
from typing import Self

from pydantic import BaseModel, Field

from app.policy.compiler.compiled import Policy
from app.policy.decision import Explanation, Reason
from app.policy.testing.expectations import TestOutcome


class TestResult(BaseModel):
    file: str | None
    line: int | None
    name: str
    passed: bool
    reason: Reason | None = Field(description="The decision's. Null for a refused check, or a right list.")
    problem: str | None
    explanation: Explanation | None = Field(description="For a failed test. Of a list, for one item that is wrong.")
    missing: list[str] | None = Field(None, description="Only for a list.", exclude_if=lambda names: names is None)
    unexpected: list[str] | None = Field(None, description="Only for a list.", exclude_if=lambda names: names is None)

    @classmethod
    def of(cls, outcome: TestOutcome) -> Self:
        decision = outcome.decision
        return cls(
            file=outcome.source.file,
            line=outcome.line,
            name=outcome.title,
            passed=outcome.problem is None,
            reason=decision.reason if decision else None,
            problem=outcome.problem,
            explanation=decision.explanation if decision and outcome.problem else None,
            **(outcome.difference._asdict() if outcome.difference else {}),
        )


class Coverage(BaseModel):
    """By name, over all the documents of a run."""

    exercised: list[str]
    unexercised: list[str]

    @classmethod
    def of(cls, declared: Iterable[str], exercised: Iterable[str]) -> Self:
        names, met = set(declared), set(exercised)
        return cls(exercised=sorted(names & met), unexercised=sorted(names - met))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        exercised = [name for part in parts for name in part.exercised]
        return cls.of([*exercised, *(name for part in parts for name in part.unexercised)], exercised)


class Results(BaseModel):
    passed: int
    failed: int
    tests: list[TestResult]
    roles: Coverage
    rules: Coverage
    relations: Coverage = Field(Coverage(exercised=[], unexercised=[]), description="Each as SCOPE.RELATION.")

    @classmethod
    def of(cls, policy: Policy, outcomes: Sequence[TestOutcome]) -> Self:
        failed = sum(outcome.problem is not None for outcome in outcomes)
        # Of the custom roles, only the document's own: the store may hold those of every tenant.
        roles = [*policy.entries.get("roles", ()), *(outcomes[0].source.document.custom_roles if outcomes else ())]
        relations = [name for name, permission in policy.permissions.items() if permission.relation]
        return cls(
            passed=len(outcomes) - failed,
            failed=failed,
            tests=[TestResult.of(outcome) for outcome in outcomes],
            roles=Coverage.of(roles, (name for one in outcomes for name in one.roles)),
            rules=Coverage.of(policy.entries.get("rules", ()), (name for one in outcomes for name in one.rules)),
            relations=Coverage.of(relations, (name for one in outcomes for name in one.relations)),
        )

    @classmethod
    def joined(cls, parts: Sequence["Results"]) -> Self:
        return cls(
            passed=sum(part.passed for part in parts),
            failed=sum(part.failed for part in parts),
            tests=[test for part in parts for test in part.tests],
            roles=Coverage.joined([part.roles for part in parts]),
            rules=Coverage.joined([part.rules for part in parts]),
            relations=Coverage.joined([part.relations for part in parts]),
        )
