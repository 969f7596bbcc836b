"""Says why the engine decided as it did: the path to an allow, or what is missing and what would mend it."""

from collections.abc import Iterator

from app.policy import budget, limits
from app.policy.compiler.compiled import AUTHENTICATED_BIT, CustomGrantPermission, RoleMasks
from app.policy.decision import Explanation, Reason, Step
from app.policy.document.models import several
from app.policy.engine import cascade, custom_roles
from app.policy.engine.evaluator import ALLOWING, ROLE_COST, Evaluator, meets, role_masks
from app.policy.engine.steps import StepTracer
from app.policy.engine.suggested_fix import suggested_fix
from app.policy.faults import did_you_mean
from app.policy.names import ANONYMOUS, AUTHENTICATED, PG_ROLE, format_seconds, home_of, is_custom, is_scoped, scope_of
from app.policy.relations.explanation import RelationExplainer


def explain(evaluator: Evaluator, reason: Reason) -> Explanation:
    explainer = _Explainer(evaluator)
    because, fix = getattr(explainer, reason)()
    check = evaluator.check
    allowed = reason in ALLOWING
    if check.action is None:
        verdict = f"{check.subject} {'holds' if allowed else 'does not hold'} the required roles at {check.resource}"
    else:
        verdict = f"{check.subject} {'may' if allowed else 'may not'} {check.action} on {check.resource}"
    budget.spend(limits.STEP_COST + (len(because) + len(fix or "")) * limits.CHARACTER_COST)
    steps = explainer.tracer.steps or [Step(kind=reason, text=f"{because}.")]
    return Explanation(summary=f"{verdict}: {because}.", steps=steps, fix=fix)


CauseAndFix = tuple[str, str | None]
"""The end of the summary, and the fix."""


class _Explainer:
    """One method for each reason, by its name, which also adds the steps."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.check = evaluator.check
        self.policy = evaluator.world.policy
        self.tracer = StepTracer(evaluator)

    def unknown_subject(self) -> CauseAndFix:
        if self.check.subject.startswith(PG_ROLE):
            return "the policy knows no PostgreSQL roles", "Ask about a user, or about a pg: resource."
        if is_scoped(self.check.subject):
            return "the policy has no such scope or relation", "Write user:ID, SCOPE:ID or SCOPE:ID#RELATION."
        if self.policy.unregistered_users:
            return "the user was deleted", "Bring the user back, with `PUT /users/{id}?revive=true`."
        return "there is no such user", f"Add {self.check.subject} under `users`."

    def inactive(self) -> CauseAndFix:
        if not self.evaluator.subject.active:
            return "the user is not active", f"Set `active: true` for {self.check.subject}."
        if self.check.subject == ANONYMOUS:
            return "a user type is required and anonymous has none", "Add a user type named anonymous."
        return "a user type is required and the user has none", f"Give {self.check.subject} a `user_type`."

    def admin(self) -> CauseAndFix:
        return "the user is an admin", None

    def unknown_resource(self) -> CauseAndFix:
        name, parent = scope_of(self.check.resource), self.check.parent
        scope = self.policy.scopes.get(name)
        if scope is None:
            return (
                f"there is no scope {name}",
                f"Declare the scope {name}{did_you_mean(name, self.policy.scopes) or '.'}",
            )
        if not scope.parents:
            return "the root scope has one resource, system", "Ask about `system`."
        fix = f"Register {self.check.resource}, or give a `parent` of the scope {' or '.join(sorted(scope.parents))}."
        if parent is None:
            return "the resource is not registered and no parent was given", fix
        problem = "is not registered either" if scope_of(parent) in scope.parents else "cannot be its parent"
        return f"the resource is not registered, and {parent} {problem}", fix

    def unknown_action(self) -> CauseAndFix:
        action, here = self.check.action, self.evaluator.chain[0]
        if action is None:
            named = (name for any_of in self.check.requires or [] for name in several(any_of))
            role = next(name for name in named if name != AUTHENTICATED and name not in self.policy.roles)
            if is_custom(role):
                return "a custom role meets no `requires`", "Ask about one of its permissions."
            return f"there is no role {role}", f"Name a declared role{did_you_mean(role, self.policy.roles) or '.'}"
        if permission := self.policy.permission(here.scope, action):
            because = f"{permission.name} is judged at a {permission.scope}, and there is none here, above or below"
            if permission.relation:
                because = f"{permission.name} is a relation, which is judged only at a {permission.scope}"
            return because, f"Ask about a resource of the scope {permission.scope}."
        alike = [name for name, other in self.policy.permissions.items() if other.action == action]
        if alike:
            return f"several other scopes have the action {action}", f"Use a full name, such as {alike[0]}."
        hint = did_you_mean(action, [*self.policy.scopes[here.scope].actions, *self.policy.by_name])
        return f"no scope declares {action}", f"Name a declared action{hint or '.'}"

    def read_only(self) -> CauseAndFix:
        write = f"{self.evaluator.permission.name} is a write"
        user_type = cascade.user_type_of(self.policy, self.evaluator.subject)
        if self.check.subject == ANONYMOUS or user_type is None:
            return (
                f"{write} and anonymous is read-only",
                "Sign in, or say `readonly: false` in the user type anonymous.",
            )
        because = f"{write} and the user type {user_type.name} is read-only"
        return because, f"Give {self.check.subject} a user type that is not read-only."

    def forbidden(self) -> CauseAndFix:
        rule, refusal = self.evaluator.rule, self.evaluator.refusal
        self._note_place()
        causes = self.tracer.trace_roles(rule.holders) + ([f"`{rule.when.text}` is true"] if rule.when else [])
        fixes = [f"make `{rule.when.text}` false"] if rule.when else []
        roles = self.evaluator.roles_restricted_by(rule)
        for mask in rule.holders:
            if not mask & roles & AUTHENTICATED_BIT:
                held = " and ".join(role.name for role in self.policy.roles_in(mask & roles))
                fixes.append(f"take {held} from {self.check.subject}")
        if rule.unless_each:
            causes.append(refusal)
            fixes.append(
                f"list the link {rule.unless_each.link} and allow {rule.unless_each.action} on all that it names"
            )
        if rule.roles is not None:
            fixes.append(f"give {self.check.subject} {self._describe(rule.roles)}")
        because = f"the rule {rule.name} forbids it" + (f", as {' and '.join(causes)}" if causes else "")
        self.tracer.add(Step(kind="rule", text=f"T{because[1:]}.", rule=rule.name))
        return because, f"To lift it, {', or '.join(fixes or ['change the rule'])}."

    def condition_error(self) -> CauseAndFix:
        if self.evaluator.by_relation:
            return RelationExplainer(self.evaluator, self.tracer).doubt()
        rule = self.evaluator.rule
        because = f"the condition of the forbid rule {rule.name} could not be evaluated ({self.evaluator.refusal})"
        self._note_place()
        self.tracer.add(Step(kind="rule", text=f"T{because[1:]}, so it forbids.", rule=rule.name))
        return because, "Send or store the attribute that the condition reads, or guard it with has()."

    def role(self) -> CauseAndFix:
        if self.check.action is None:
            held = self.tracer.trace_roles(role_masks(self.policy, self.check.requires or []) or ())
            return " and ".join(held) or "no role is required", None
        self._note_place()
        permission = self.evaluator.permission
        if isinstance(permission, CustomGrantPermission):
            return self.tracer.trace_definers(permission.role), None
        source = next(source for source in self.tracer.live_sources() if source.permissions & permission.bit)
        how, role = self.tracer.trace(source, lambda role: bool(role.own_permissions & permission.bit))
        text = f"The role {role.name} has {permission.name}."
        self.tracer.add(Step(kind="permission", text=text, role=role.name, permission=permission.name))
        return how, None

    def rule(self) -> CauseAndFix:
        rule = self.evaluator.rule
        self._note_place()
        causes = self.tracer.trace_roles(rule.roles or ()) + ([f"`{rule.when.text}` is true"] if rule.when else [])
        because = f"the rule {rule.name} allows it" + (f", as {' and '.join(causes)}" if causes else " to everyone")
        self.tracer.add(Step(kind="rule", text=f"T{because[1:]}.", rule=rule.name))
        return because, None

    def relation(self) -> CauseAndFix:
        return RelationExplainer(self.evaluator, self.tracer).chain(), None

    def no_grant(self) -> CauseAndFix:
        if self.evaluator.by_relation:
            return RelationExplainer(self.evaluator, self.tracer).denial()
        if is_scoped(self.check.subject):
            return "only relations know such a subject, and it holds no role", "Ask about a relation, or about a user."
        here = self.evaluator.chain[0]
        if self._is_withheld():
            because = "through the identity provider, a user without `sso` has no right that leads to a built-in role"
            return because, f"Set `sso: true` on {self.check.subject}, if they hold the role that this needs."
        if self.check.action is None:
            lacking = self._lacking(role_masks(self.policy, self.check.requires or []) or ())
            self._note_held()
            return f"it lacks {lacking}", f"Give {self.check.subject} {lacking} at {here.name} or above."
        permission = self.evaluator.permission
        if isinstance(permission, CustomGrantPermission):
            home = home_of(permission.role)
            if not custom_roles.chain_of_home(permission.role, self.evaluator.chain):
                return f"such a role is given only at {home} or below", f"Ask about {home}."
            because = f"the `can_define` of the roles held at {home} covers no custom role of that name"
            return because, f"Give {self.check.subject} a role at {home} whose `can_define` has all of its permissions."
        if permission.grants and not permission.grants.fits(here.scope):
            scopes = " or ".join(sorted(permission.grants.scopes or ()))
            return f"the role {permission.grants.name} is given only at a {scopes}", f"Ask about a {scopes}."
        self._note_place()
        self._note_held()
        near_misses = list(self._near_misses())
        self._note_rules_not_met()
        because = f"no role held at {here.name} has {permission.name}, and no rule allows it"
        return near_misses[0] if near_misses else (because, suggested_fix(self.evaluator))

    def _is_withheld(self) -> bool:
        permissions, roles = self.evaluator.subject.withheld or (0, 0)
        if self.check.action is not None:
            return bool(permissions & self.evaluator.permission.bit)
        return any(mask & roles for mask in role_masks(self.policy, self.check.requires or []) or ())

    def _describe(self, required: RoleMasks) -> str:
        def any_of(mask: int) -> str:
            budget.spend(len(self.policy.roles) * ROLE_COST)
            names = [AUTHENTICATED] * bool(mask & AUTHENTICATED_BIT) + [r.name for r in self.policy.roles_in(mask)]
            return names[0] if len(names) == 1 else f"one of {', '.join(names)}"

        return " and ".join(map(any_of, required))

    def _lacking(self, required: RoleMasks) -> str:
        return self._describe(tuple(mask for mask in required if not mask & self.evaluator.roles))

    def _note_place(self) -> None:
        here, permission = self.evaluator.chain[0].name, self.evaluator.permission.name
        if here != self.check.resource:
            text = f"{permission} is judged at {here}, above {self.check.resource}."
            self.tracer.add(Step(kind="ancestor", text=text, resource=here, permission=permission))

    def _note_held(self) -> None:
        for source in self.tracer.live_sources():
            self.tracer.trace(source, lambda _: True)
        if not any(step.role for step in self.tracer.steps):
            here = self.evaluator.chain[0].name
            self.tracer.add(Step(kind="no_role", text=f"{self.check.subject} holds no role at {here}.", resource=here))

    def _note_rules_not_met(self) -> None:
        for rule in self.evaluator.permission.allows:
            if not meets(self.evaluator.roles, rule.roles or ()):
                problem = f"it requires {self._lacking(rule.roles or ())}"
            elif isinstance(holds := self.evaluator.holds(rule), str):
                problem = f"its condition could not be evaluated ({holds})"
            else:
                problem = f"`{rule.when.text if rule.when else ''}` is false"
            self.tracer.add(Step(kind="rule", text=f"The rule {rule.name} does not apply: {problem}.", rule=rule.name))

    def _near_misses(self) -> Iterator[CauseAndFix]:
        """Sources whose role has the permission, but which a scheme or the clock has taken it from."""
        permission = self.evaluator.permission
        for source in self.tracer.sources():
            if not source.role.permissions & permission.bit:
                continue
            at, role = source.resource.name, source.role.name
            if source.slot is None:
                because = (
                    f"the grant of {role} to {source.holder.name} at {at} expired at {format_seconds(source.expires)}"
                )
                self.tracer.add(Step(kind="expired", text=f"T{because[1:]}.", role=role, resource=at))
                yield because, f"Grant {role} to {source.holder.name} at {at} again, with a later `expires_at`."
                continue
            key = (source.resource.scope, source.slot_name or "")
            names = [scheme.name for scheme, _ in source.slot.schemes if scheme.withholds.get(key, 0) & permission.bit]
            because = f"the scheme {names[0]} withholds {permission.name} from the slot {source.slot_name} at {at}"
            self.tracer.add(
                Step(kind="withheld", text=f"T{because[1:]}.", scheme=names[0], slot=source.slot_name, resource=at)
            )
            yield because, f"Take {permission.name} out of the `withholds` of {' and '.join(dict.fromkeys(names))}."
