"""Seeded worlds with relations beside roles. Who may be granted each is fixed; expressions and grants are random."""

from tests.naive import scope_of
from tests.naive_relations import NaiveRelations
from tests.worlds import FUTURE, NOW, PAST, RESOURCES, ROLES, SUBJECTS, UNREGISTERED, USERS, Generator

ANYONE = ["user", "group", "authenticated", "anonymous", "user with office", "user with cleared", "group with off_duty"]
# None for a relation that is only computed.
GRANTED_TO = {
    "team": {
        "crew": [*ANYONE, "team#crew", "team#chief", "team#crew with cleared", "tag"],
        "chief": ["user", "team#crew", "doc#reader"],
    },
    "folder": {
        "above": ["folder", "team", "folder with off_duty"],
        "reader": [*ANYONE, "team#crew", "folder#reader", "tag", "tag:*", "team:*", "authenticated with off_duty"],
        "barred": ["user", "group", "user with cleared", "team#crew", "folder#open", "tag"],
        "open": None,
    },
    "doc": {
        "above": ["folder", "doc", "folder with cleared"],
        "author": ["user", "user with office"],
        "reader": [*ANYONE, "team#crew", "folder#open", "doc#open", "tag:* with cleared", "team"],
        "barred": ["user", "authenticated", "team#chief", "doc#reader", "user with off_duty"],
        "open": None,
        "alter": None,
    },
    "user": {"deputy": ["user", "team#crew"]},
}
EDGES = {"folder": {"above": ["folder", "team"]}, "doc": {"above": ["folder", "doc"], "author": ["user"]}}
READS = {"team": ["crew"], "folder": ["reader", "open"], "doc": ["reader", "open"], "user": ["deputy"]}
RELATIONS = [f"{scope}.{name}" for scope, names in GRANTED_TO.items() for name in names]
PLACES = [name for name in RESOURCES if scope_of(name) in GRANTED_TO]
OBJECTS = ["tag:0", "tag:new", "team:0", "team:0#crew", "team:1#crew", "team:1#chief", "folder:0#reader", "doc:0#open"]
PARAMETERS = {
    "office": {"ip": "ipaddress", "cidr": "string"},
    "cleared": {"have": "int", "need": "int"},
    "off_duty": {"night": "bool", "holiday": "bool"},
}
WHEN = {
    "office": ["ip.in_cidr(cidr)"],
    "cleared": ["have >= need", "have < need"],
    "off_duty": ["night || holiday", "night && !holiday"],
}
VALUES = {
    "ip": ["10.1.2.3", "10.1.2.3", "192.168.0.1", "nowhere"],
    "cidr": ["10.0.0.0/8", "192.168.0.0/16"],
    "have": [1, 2, 3, 3, "many"],
    "need": [2, 3],
    "night": [True, False],
    "holiday": [True, False],
}


class RelationsGenerator(Generator):
    RELATION_WRITES = ("relate", "unrelate", "relate", "reword", "relate", "edit_condition", "relate_new")
    WRITES = (*Generator.WRITES, *RELATION_WRITES * 2)

    def __init__(self, seed):
        super().__init__(seed)
        document = self.document
        self.naive = NaiveRelations(document, NOW)
        document["scopes"]["user"] = {"reads": READS["user"], "relations": {"deputy": GRANTED_TO["user"]["deputy"]}}
        document["conditions"] = {name: self._condition(name) for name in PARAMETERS}
        # Fewer forbid rules let more checks get as far as a relation.
        document["rules"] = dict(list(document["rules"].items())[:3])
        for _ in range(self.random.randint(15, 60)):
            self._relate()

    # Entries

    def _condition(self, name):
        return {"parameters": PARAMETERS[name], "when": self.pick(WHEN[name])}

    def _scope(self, name):
        scope = super()._scope(name)
        if name not in GRANTED_TO:
            return scope
        parents = [scope["parent"]] if isinstance(scope["parent"], str) else scope["parent"]
        if name in self.document.get("scopes", {}):
            parents = self.naive.parent_scopes(name)
        edges = EDGES.get(name, {}) | {"parent": parents, "uses": ["team", "folder", "doc"]}
        relations = {relation: self._relation(name, relation, edges) for relation in GRANTED_TO[name]}
        return scope | {"reads": scope["reads"] + READS[name], "relations": relations}

    def _relation(self, scope, name, edges):
        granted_to = GRANTED_TO[scope][name]
        if granted_to is None:
            return self._expression(scope, edges, self._term(scope, edges), depth=2)
        if name in edges or self._chance(0.4):
            return granted_to
        return {"granted_to": granted_to, "is": self._expression(scope, edges, "granted", depth=1)}

    def _term(self, scope, edges):
        if self._chance(0.55):
            return self.pick(ROLES if self._chance(0.2) else list(GRANTED_TO[scope]))
        edge = self.pick(list(edges))
        names = [name for target in edges[edge] for name in GRANTED_TO.get(target, ())]
        return f"{self.pick(names if names and self._chance(0.9) else ROLES)} from {edge}"

    def _expression(self, scope, edges, first, depth):
        operator = self.pick(["or", "or", "or", "and", "but not", "but not"])
        terms = [first, *(self._term(scope, edges) for _ in range(1 if operator == "but not" else self.pick([1, 2])))]
        if self._chance(0.15):
            terms.reverse()
        nested = [
            f"({self._expression(scope, edges, term, depth - 1)})" if depth and self._chance(0.3) else term
            for term in terms
        ]
        return f" {operator} ".join(nested)

    def _rule(self):
        rule = super()._rule()
        if "forbid" in rule and self._chance(0.3):
            rule["forbid"] = [self.pick(["alter", "*.open", "*.reader", "team.crew"])]
        if "unless_each" in rule and self._chance(0.4):
            rule["unless_each"]["action"] = self.pick(["open", "reader"])
        return rule

    def _values(self, names, probability):
        return self._maybe(probability, **{name: self.pick(VALUES[name]) for name in names})

    def _subject_of(self, kind):
        """One that `granted_to` means by this kind, if there is one."""
        scope, mark, relation = kind.partition("#")
        if kind in ("user", "group"):
            return self.pick([holder for holder in self._holders() if scope_of(holder) == kind] or [None])
        if kind in ("authenticated", "anonymous") or kind.endswith(":*"):
            return kind
        return self.pick([name for name in self.document["resources"] if scope_of(name) == scope]) + mark + relation

    def relation_grant(self, resource=None):
        resource = resource or self.pick([*PLACES, *PLACES[:2], f"user:{self.pick(USERS[:2])}"])
        relations = {name: kinds for name, kinds in GRANTED_TO[scope_of(resource)].items() if kinds}
        name = self.pick(list(relations))
        kind, _, condition = self.pick(relations[name]).partition(" with ")
        grant = {"subject": self._subject_of(kind), "role": name, "resource": resource}
        if grant["subject"] is None:
            return self.relation_grant(resource)
        if condition:
            values = self._values(list(PARAMETERS[condition])[1:], 0.7)
            grant |= {"when": condition} | ({"with": values} if values else {})
        return grant | self._maybe(0.15, expires_at=self.pick([PAST, FUTURE]))

    # Checks

    def check(self):
        check = super().check()
        if self._chance(0.15):
            return check
        check = {key: value for key, value in check.items() if key != "requires"}
        if self._chance(0.7):
            people = [f"user:{user}" for user in self.document["users"]] * 3 + SUBJECTS
            check = {"subject": self.pick(people), "resource": self.pick([*PLACES * 2, "user:ann"])}
        names = list(GRANTED_TO.get(scope_of(check["resource"]), GRANTED_TO["doc"]))
        check["action"] = self.pick(names if self._chance(0.95) else RELATIONS)
        check |= self._maybe(0.8, context=self._values(VALUES, 0.85))
        check |= self._maybe(0.2, subject=self.pick(OBJECTS))
        if self._chance(0.15):
            here = check["resource"] if check["resource"] in PLACES else None
            check["extra_grants"] = [self.relation_grant(here), self.relation_grant()]
        return check

    # Writes

    def _relate(self, resource=None):
        grant = self.relation_grant(resource)
        self.document["resources"].setdefault(grant["resource"], {})
        cleared = dict.fromkeys(["when", "with", "expires_at"])
        return self._adding("grants", cleared | grant, ["subject", "role", "resource"])

    def _relate_new(self):
        """The grant registers the team."""
        return self._relate(UNREGISTERED[0])

    def _unrelate(self):
        grants = [grant for grant in self.document["grants"] if self.naive.is_of_relation(grant)]
        if not grants:
            return self._relate()
        grant = self.pick(grants)
        self.document["grants"].remove(grant)
        return "DELETE", "/grants", {"params": {part: grant[part] for part in ("subject", "role", "resource")}}

    def _reword(self):
        name = self.pick(["team", "folder", "doc"])
        return self._replacing(
            "scopes", name, self.document["scopes"][name] | {"relations": self._scope(name)["relations"]}
        )

    def _edit_condition(self):
        name = self.pick(list(PARAMETERS))
        return self._replacing("conditions", name, self._condition(name))

    def _remove(self):
        """A user's going leaves the resource of that name, and a resource takes along the grants to its usersets."""
        document = self.document
        before = {section: list(document[section]) for section in ("grants", "memberships")}
        remove = super()._remove()[2]["json"]["remove"]
        (user,) = (f"user:{name}" for name in remove["users"])
        for section, facts in before.items():
            gone = {user, *remove["resources"]}
            left = [fact for fact in facts if fact["resource"] == user and fact not in remove[section]]
            document[section] = [f for f in document[section] + left if f["subject"].partition("#")[0] not in gone]
            remove[section] = [{k: v for k, v in fact.items() if k not in ("when", "with")} for fact in remove[section]]
        self._drop_strays()
        return self._applying({"remove": remove}, detach=True)

    def _prune(self):
        method, path, request = super()._prune()
        request["json"]["conditions"] = self.document["conditions"]
        return method, path, request
