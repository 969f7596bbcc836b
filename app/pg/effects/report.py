"""What is said of a change's effects."""

from dataclasses import dataclass, field

from app.pg.manage.session import Finding
from app.policy.decision import Limit, Reason

MAX_LISTED = 1000


@dataclass(frozen=True)
class PgAnswer:
    """What `/authorize` says."""

    allowed: bool
    reason: Reason
    limits: tuple[Limit, ...] = ()


@dataclass(frozen=True)
class PgAccessChange:
    """A decision about the PostgreSQL role `role` that a write changes."""

    role: str
    action: str
    resource: str
    before: PgAnswer
    after: PgAnswer


@dataclass
class PgEffects:
    """The two lists of findings begin with the work's own."""

    not_applied: list[Finding] = field(default_factory=list)
    remaining: list[Finding] = field(default_factory=list)
    gains: list[PgAccessChange] = field(default_factory=list)
    losses: list[PgAccessChange] = field(default_factory=list)
    gain_count: int = 0
    loss_count: int = 0
    complete: bool = True
