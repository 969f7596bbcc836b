"""Which roles and relations one check exercises."""

from typing import NamedTuple

from app.policy.check import Check
from app.policy.compiler.compiled import CustomGrantPermission
from app.policy.compiler.expressions import FromEdge
from app.policy.engine import cascade
from app.policy.engine.evaluator import Evaluator, role_masks
from app.policy.engine.facts import World
from app.policy.names import POSTGRES_PREFIXES, is_custom, scope_of
from app.policy.relations.circuit import Gate
from app.policy.relations.evaluation import RelationEvaluator


class Exercised(NamedTuple):
    roles: frozenset[str] = frozenset()
    relations: frozenset[str] = frozenset()


def exercised_by(world: World, check: Check, now: float) -> Exercised:
    if check.resource.startswith(POSTGRES_PREFIXES):
        return Exercised()
    evaluator = Evaluator(world, check, now)
    evaluator.judge()
    if not hasattr(evaluator, "roles"):
        return Exercised()
    roles, relations = _on_the_way(evaluator) if evaluator.by_relation else Exercised()
    return Exercised(roles | _roles_here(evaluator), relations)


def _roles_here(evaluator: Evaluator) -> frozenset[str]:
    """The roles that the subject holds there, and that have the permission or are named by one of its rules."""
    world, check, policy = evaluator.world, evaluator.check, evaluator.world.policy
    sources = cascade.sources(world, evaluator.holders, evaluator.chain)
    held = policy.roles_in(evaluator.roles)
    held += (source.role for source in sources if is_custom(source.role.name) and evaluator.now < source.expires)
    if check.action is None:
        bit, named = 0, list(role_masks(policy, check.requires or []) or ())
    else:
        bit, rules = evaluator.permission.bit, evaluator.permission.allows + evaluator.permission.forbids
        named = [mask for rule in rules for mask in rule.named_roles]
        if isinstance(evaluator.permission, CustomGrantPermission):
            named += (role.bit for role in held if role.can_define)
    return frozenset(role.name for role in held if role.permissions & bit or any(role.roles & mask for mask in named))


class _Following(RelationEvaluator):
    """Notes each edge that it follows, with the node that the edge leads to."""

    followed: list[tuple[str, str]]

    def _from_edge(self, node: Gate, resource: str, term: FromEdge) -> None:
        known = len(self._next)
        super()._from_edge(node, resource, term)
        if term.kind == "relation":
            self.followed += ((f"{resource}#{term.edge}", target) for target in self._next[known:])


def _on_the_way(evaluator: Evaluator) -> Exercised:
    """The relation asked for, what the subject was found to hold while it was judged, and the edges that led there."""
    world, asked = evaluator.world, evaluator.permission
    parts = (evaluator.subject, evaluator.subject_summary, evaluator.resource, evaluator.check, evaluator.now)
    following = _Following(world, *parts)
    following.followed = []
    following.holds(asked.action)
    true = following.solve(f"{evaluator.resource.name}#{asked.action}").true
    nodes = [node for node in true if isinstance(node, str)]
    nodes += (edge for edge, target in following.followed if target in true)
    roles, relations = set(), {asked.name}
    for resource, _, name in (node.rpartition("#") for node in nodes):
        if name in world.policy.scopes[scope_of(resource)].relations:
            relations.add(f"{scope_of(resource)}.{name}")
        else:
            roles.add(name)
    return Exercised(frozenset(roles), frozenset(relations))
