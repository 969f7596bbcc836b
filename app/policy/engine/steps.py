"""The steps of an explanation: from a subject, through its groups, grants and slots, to a role."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from app.policy import budget, limits
from app.policy.compiler.compiled import AUTHENTICATED_BIT, Role, RoleMasks
from app.policy.decision import Step
from app.policy.engine import cascade, custom_roles
from app.policy.engine.cascade import RoleSource
from app.policy.engine.evaluator import Evaluator
from app.policy.engine.facts import NEVER
from app.policy.names import AUTHENTICATED, GRANT, SYSTEM, format_seconds


class StepTracer:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.check = evaluator.check
        self.policy = evaluator.world.policy
        self.steps: list[Step] = []

    def add(self, step: Step) -> None:
        budget.spend(limits.STEP_COST + len(step.text) * limits.CHARACTER_COST)
        self.steps.append(step)

    def sources(self) -> Iterator[RoleSource]:
        return cascade.sources(self.evaluator.world, self.evaluator.holders, self.evaluator.chain)

    def live_sources(self) -> Iterator[RoleSource]:
        return (source for source in self.sources() if self.evaluator.now < source.expires)

    def trace_definers(self, name: str) -> str:
        world, home = self.evaluator.world, custom_roles.chain_of_home(name, self.evaluator.chain)
        uncovered, held = world.custom_role(name).permissions, []
        for source in custom_roles.defining_sources(world, self.evaluator.holders, home, self.evaluator.now):
            if covered := uncovered & source.role.can_define:
                uncovered ^= covered
                held.append(self.trace(source, lambda _: True)[0])
                text = f"The role {source.role.name} can define permissions of {name}."
                self.add(Step(kind="permission", text=text, role=source.role.name, permission=GRANT + name))
        return f"{' and '.join(held)}, and so may define all that {name} has"

    def trace_roles(self, required: RoleMasks) -> list[str]:
        held = []
        for mask in required:
            signed_in = mask & self.evaluator.roles & AUTHENTICATED_BIT
            held.append("the user is signed in" if signed_in else self._trace_any_of(mask))
        return held

    def trace_role(self, role: str, resource: str) -> None:
        """For a role that a relation names, at any resource."""
        if role == AUTHENTICATED:
            self.trace_groups(role)
            return
        evaluator, bit = self.evaluator, self.policy.roles[role].bit
        chain = evaluator.chain
        if resource != chain[0].name:
            chain = cascade.chain_of(evaluator.world, resource, SYSTEM) or chain[-1:]
        sources = cascade.sources(evaluator.world, evaluator.holders, chain)
        source = next(each for each in sources if evaluator.now < each.expires and each.role.roles & bit)
        self.trace(source, lambda held: held.bit == bit)

    def _trace_any_of(self, mask: int) -> str:
        source = next(source for source in self.live_sources() if source.role.roles & mask)
        return self.trace(source, lambda role: bool(role.bit & mask))[0]

    def trace(self, source: RoleSource, wanted: Callable[[Role], bool]) -> tuple[str, Role]:
        """Add the steps from the subject to the nearest wanted role that the source gives. Returns them as a phrase."""
        holder, at, role = source.holder.name, source.resource.name, source.role.name
        self.trace_groups(holder)
        who = "it" if holder == self.check.subject else "every user" if holder == AUTHENTICATED else f"its {holder}"
        if source.user_type:
            how = f"its user type {source.user_type} gives the role {role}"
            text = f"{holder} has the user type {source.user_type}, which gives {role} at {SYSTEM}."
            self.add(Step(kind="user_type", text=text, subject=holder, role=role, resource=at))
        elif source.slot:
            slot, (scheme, attached) = source.slot_name, source.slot.schemes[-1]
            how = f"{who} has the slot {slot} at {at}, for which the scheme {scheme.name} gives the role {role}"
            text = f"{holder} is a member of {at} with the slot {slot}."
            self.add(Step(kind="membership", text=text, subject=holder, resource=at, slot=slot))
            text = f"The scheme {scheme.name}, at {attached.name}, gives {role} for that slot."
            self.add(Step(kind="scheme", text=text, scheme=scheme.name, resource=attached.name, slot=slot, role=role))
        else:
            how = f"{who} is granted the role {role} at {at}"
            until = "" if source.expires == NEVER else f" until {format_seconds(source.expires)}"
            text = f"{holder} is granted {role} at {at}{until}."
            self.add(Step(kind="grant", text=text, subject=holder, role=role, resource=at))
        found = self._trace_inheritance(source.role, wanted)
        return how + ("" if found is source.role else f", which inherits {found.name}"), found

    def trace_groups(self, holder: str) -> None:
        if holder == self.check.subject:
            return
        if holder == AUTHENTICATED:
            text = f"{self.check.subject} is a user, so it stands for authenticated."
        else:
            # Holders are in order of distance, so the first one in this group is on a shortest path to it.
            member = next(other.name for other in self.evaluator.holders if holder in other.groups)
            self.trace_groups(member)
            stored = self.evaluator.world.subjects[member]
            text = f"{member} is in {holder}{'' if stored and holder in stored.groups else ' for this decision'}."
        self.add(Step(kind="group", text=text, subject=holder))

    def _trace_inheritance(self, start: Role, wanted: Callable[[Role], bool]) -> Role:
        paths = [[start]]
        seen = {start.name}
        for path in paths:
            if wanted(path[-1]):
                break
            paths += ([*path, self.policy.roles[name]] for name in path[-1].inherits if name not in seen)
            seen.update(path[-1].inherits)
        for heir, role in pairwise(path):
            self.add(Step(kind="inherits", text=f"The role {heir.name} inherits {role.name}.", role=role.name))
        return path[-1]
