"""Relations, written slowly and plainly over a document's dict. It shares no code with the engine."""

import ipaddress
import re

from tests.naive import Naive, scope_of

FALSE, UNDECIDED, TRUE = 0, 1, 2
MOST_HOPS = 64
REASON_OF = {TRUE: "relation", FALSE: "no_grant", UNDECIDED: "condition_error"}

# The conditions that generated grants use, each with its Python twin.
GRANT_CONDITIONS = {
    "ip.in_cidr(cidr)": lambda ip, cidr: ip in ipaddress.ip_network(cidr),
    "have >= need": lambda have, need: have >= need,
    "have < need": lambda have, need: have < need,
    "night || holiday": lambda night, holiday: night or holiday,
    "night && !holiday": lambda night, holiday: night and not holiday,
}


def converted(kind, value):
    if kind == "ipaddress" and type(value) is str:
        return ipaddress.ip_address(value)
    if type(value) is not {"string": str, "int": int, "bool": bool}.get(kind):
        raise ValueError(kind)
    return value


def parse(expression):
    """A name, ("from", name, edge), or (operator, operand, ...)."""
    words = re.findall(r"but not|[()]|[^\s()]+", expression)

    def operand():
        word = words.pop(0)
        if word == "(":
            inner = operation()
            words.pop(0)
            return inner
        if words[:1] == ["from"]:
            return (words.pop(0), word, words.pop(0))
        return word

    def operation():
        operator, operands = "or", [operand()]
        while words and words[0] != ")":
            operator = words.pop(0)
            operands.append(operand())
        return (operator, *operands)

    return operation()


def is_person(subject):
    return subject == "anonymous" or subject.startswith("user:")


class NaiveRelations(Naive):
    # The policy

    def relations(self, scope):
        return self.section("scopes").get(scope, {}).get("relations", {})

    def expression(self, scope, name):
        relation = self.relations(scope)[name]
        if isinstance(relation, str):
            return parse(relation)
        return parse("granted" if isinstance(relation, list) else relation.get("is", "granted"))

    def relation_actions(self):
        return {f"{scope}.{name}" for scope in self.section("scopes") for name in self.relations(scope)}

    def permissions(self, kinds=("reads", "writes")):
        writes = self.relation_actions() - super().permissions(["reads"])
        return super().permissions(kinds) | (writes if "writes" in kinds else set())

    def may_define(self, subject, chain, name):
        """No role gives a relation, so none needs to be covered."""
        scopes = {
            scope: entry | {"reads": [read for read in entry.get("reads", []) if read not in self.relations(scope)]}
            for scope, entry in self.section("scopes").items()
        }
        grants = [grant for grant in self.section("grants") if not self.is_of_relation(grant)]
        return Naive(self.document | {"scopes": scopes, "grants": grants}, self.now).may_define(subject, chain, name)

    def judged_at(self, permission, chain):
        if permission in self.relation_actions() and scope_of(chain[0]) != permission.split(".")[0]:
            return None
        return super().judged_at(permission, chain)

    # The facts

    def is_of_relation(self, grant):
        return grant.get("role") in self.relations(scope_of(grant.get("resource", "system")))

    def facts_about(self, subject, section, resource):
        return [fact for fact in super().facts_about(subject, section, resource) if not self.is_of_relation(fact)]

    def is_object(self, subject):
        """Whether it is SCOPE:ID or SCOPE:ID#RELATION."""
        scope, (_, mark, name) = scope_of(subject), subject.partition("#")
        declared = scope in self.section("scopes").keys() - {"user", "group", "system"}
        return declared and (not mark or name in self.relations(scope))

    def stands_for(self, subject):
        if is_person(subject):
            return super().stands_for(subject)
        return {subject} if "#" in subject else {subject, f"{scope_of(subject)}:*"}

    def user(self, subject):
        return {"admin": False} if self.is_object(subject) else super().user(subject)

    def with_extra(self, grants):
        """The world in which these are stored too, and the users they name are registered."""
        users = {grant["subject"].removeprefix("user:"): {} for grant in grants if scope_of(grant["subject"]) == "user"}
        more = {"grants": [*self.section("grants"), *grants], "users": users | self.section("users")}
        return type(self)(self.document | more, self.now)

    def in_force(self, grant, context):
        if not self.unexpired(grant):
            return FALSE
        if "when" not in grant:
            return TRUE
        condition, given = self.section("conditions")[grant["when"]], context | grant.get("with", {})
        try:
            values = {name: converted(kind, given[name]) for name, kind in condition["parameters"].items()}
            return TRUE if GRANT_CONDITIONS[condition["when"]](**values) else FALSE
        except (KeyError, ValueError):
            return UNDECIDED

    # The decision

    def when(self, rule, check, chain, permission):
        if not is_person(check["subject"]):
            # Like `anonymous` it has no id, but it is a member of nothing.
            alone = Naive(self.document | {"memberships": []}, self.now)
            return alone.when(rule, check | {"subject": "anonymous"}, chain, permission)
        return super().when(rule, check, chain, permission)

    def reason(self, check, under_way=()):
        subject = check["subject"]
        if check.get("extra_grants"):
            return self.with_extra(check["extra_grants"]).reason(check | {"extra_grants": []})
        if check.get("groups"):
            return super().reason(check)
        if self.is_object(subject) and self.section("settings").get("require_user_type"):
            return type(self)(self.document | {"settings": {}}, self.now).reason(check, under_way)
        reason = super().reason(check, under_way)
        if reason not in ("role", "rule", "no_grant"):
            return reason
        resource = check.get("resource", "system")
        permission = "action" in check and self.look_up(check["action"], scope_of(resource))
        if permission not in self.relation_actions():
            return reason if is_person(subject) else "no_grant"
        chain = self.chain(resource, check.get("parent"))
        return REASON_OF[Equations(self, check, chain).solve(permission.split(".")[1])]


class Equations:
    """One for each relation and each bracket, at each resource that a check can reach.

    A formula is a value, (operator, formula, ...), or ("node", hops, resource, name or bracket).
    """

    def __init__(self, naive, check, chain):
        self.naive, self.check, self.asked = naive, check, chain
        self.subject = check["subject"]

    def chain(self, resource):
        if resource in self.asked:
            return self.asked[self.asked.index(resource) :]
        return self.naive.chain(resource)

    def grants(self, resource, name):
        """Each subject that is granted the relation, with the value of its grant."""
        here = [g for g in self.naive.section("grants") if (g.get("resource", "system"), g["role"]) == (resource, name)]
        valued = [(grant["subject"], self.naive.in_force(grant, self.check.get("context", {}))) for grant in here]
        return [(subject, value) for subject, value in valued if value != FALSE]

    def named(self, resource, name, hops):
        known = name in self.naive.relations(scope_of(resource)) or name in self.naive.section("roles")
        return ("node", hops, resource, name) if known else FALSE

    def holder(self, subject):
        if "#" in subject and scope_of(subject) not in ("user", "group"):
            return self.named(*subject.split("#"), hops=1)
        return TRUE if subject in self.naive.stands_for(self.subject) else FALSE

    def targets(self, resource, edge):
        """None for a link that is not given."""
        if edge in self.naive.relations(scope_of(resource)):
            return self.grants(resource, edge)
        if edge == "parent":
            return [(parent, TRUE) for parent in self.chain(resource)[1:2]]
        sent = self.check.get("links", {}) if resource == self.asked[0] else {}
        links = (self.naive.entry(resource).get("links") or {}) | sent
        return [(target, TRUE) for target in links[edge]] if edge in links else None

    def formula(self, resource, relation, expression, *, whole=False):
        match expression:
            case "granted":
                return ("or", *(("and", value, self.holder(who)) for who, value in self.grants(resource, relation)))
            case str(name):
                return self.named(resource, name, hops=0)
            case ("from", name, edge):
                targets = self.targets(resource, edge)
                if targets is None:
                    return UNDECIDED
                return ("or", *(("and", value, self.named(target, name, hops=1)) for target, value in targets))
            case (operator, *operands) if whole:
                return (operator, *(self.formula(resource, relation, operand) for operand in operands))
        return ("node", 0, resource, (relation, expression))

    def equation(self, resource, name):
        if not isinstance(name, str):
            return self.formula(resource, *name, whole=True)
        if not is_person(self.subject) and self.subject == f"{resource}#{name}":
            return TRUE
        if self.chain(resource) is None:
            return UNDECIDED
        if name in self.naive.relations(scope_of(resource)):
            return self.formula(resource, name, self.naive.expression(scope_of(resource), name), whole=True)
        return TRUE if name in self.naive.roles(self.subject, self.chain(resource)) else FALSE

    def solve(self, name):
        """The well-founded value: the surely true and the possibly true bound each other until neither moves."""
        goal = self.named(self.asked[0], name, hops=0)
        equations, nearest = {}, nodes_in(goal)
        while nearest:
            nearest.sort(key=lambda pair: pair[0])
            distance, node = nearest.pop(0)
            if node not in equations:
                equations[node] = UNDECIDED if distance > MOST_HOPS else self.equation(*node)
                nearest += [(distance + hops, other) for hops, other in nodes_in(equations[node])]
        surely = set()
        while True:
            possibly = least_model(equations, UNDECIDED, surely)
            surely, before = least_model(equations, TRUE, possibly), surely
            if surely == before:
                return holds(goal, TRUE, surely, possibly) + holds(goal, UNDECIDED, possibly, surely)


def nodes_in(formula):
    match formula:
        case int():
            return []
        case ("node", hops, *node):
            return [(hops, tuple(node))]
    return [found for operand in formula[1:] for found in nodes_in(operand)]


def holds(formula, enough, true, assumed):
    """`enough` is the least value that counts as true. Under a `but not`, nodes are read from `assumed`."""
    match formula:
        case int():
            return formula >= enough
        case ("node", _, *node):
            return tuple(node) in true
        case ("but not", base, *excluded):
            opposite = TRUE if enough == UNDECIDED else UNDECIDED
            return holds(base, enough, true, assumed) and not any(holds(e, opposite, assumed, true) for e in excluded)
    return {"or": any, "and": all}[formula[0]](holds(operand, enough, true, assumed) for operand in formula[1:])


def least_model(equations, enough, assumed):
    true = set()
    while (more := {node for node, formula in equations.items() if holds(formula, enough, true, assumed)}) != true:
        true = more
    return true
