"""Seeded worlds, checks and writes. They are small and dense, so that features meet each other often."""

import copy
import json
import os
import random
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

from app.policy.document import loader
from app.policy.standalone import build_world
from tests.naive import CONDITIONS, Naive, home_of, listed, scope_of

# Every expiry and condition is decades away from this, so the real clock gives the same answers.
NOW = datetime(2030, 1, 1, tzinfo=UTC).timestamp()
PAST, FUTURE = "2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z"

POLICY_SECTIONS = ("scopes", "roles", "schemes", "rules", "user_types", "settings")
ACTIONS = {
    "system": (["audit"], ["configure"]),
    "team": (["view"], ["invite"]),
    "folder": (["view"], ["edit"]),
    "doc": (["view", "comment"], ["edit"]),
    "tag": (["follow"], []),
}
PARENTS = {
    "team": ["system"],
    "folder": [["team", "folder"], ["system", "team", "folder"]],
    "doc": ["folder", ["folder", "team"], ["system", "folder"]],
    "tag": ["system", "team"],
}
PERMISSIONS = [f"{scope}.{action}" for scope, (reads, writes) in ACTIONS.items() for action in reads + writes]
PATTERNS = [*PERMISSIONS, "comment", "invite", "*", "doc.*", "folder.*", "*.view", "*.edit"]
ROLES = [f"r{number}" for number in range(6)]
MANAGED_ROLE = ROLES[-1]
SLOTS = ["user", "admin", "guest"]
SCHEMES = ["system", "s1", "s2", "s3"]
USERS = ["ann", "42", "007", "zoë", "a:b c"]
GROUPS = ["g0", "g1", "g2", "g3"]
RESOURCES = [
    f"{scope}:{n}" for scope, count in [("team", 2), ("folder", 4), ("doc", 3), ("tag", 1)] for n in range(count)
]
UNREGISTERED = ["team:new", "folder:new", "doc:new", "tag:new"]
CUSTOM_ROLES = [
    *("own@team:0", "own@team:1", "more@team:0", "own@folder:0", "own@folder:1", "own@folder:new", "own@system")
]
SUBJECTS = [*(f"user:{user}" for user in USERS), "anonymous"]
HOLDERS = [*SUBJECTS, *(f"group:{group}" for group in GROUPS), "authenticated"]


def in_memory(document):
    """The engine's world for a document's dict."""
    return build_world(loader.load_one(json.dumps(document).encode()))


class Write(NamedTuple):
    kind: str
    method: str
    path: str
    request: dict

    async def send(self, client):
        return await client.ok(self.method, self.path, **self.request)


class Generator:
    """`document` is the world as it stands. `write()` changes it, and returns the request that does the same."""

    WRITES = (
        *("grant", "revoke", "join", "leave", "move", "regroup", "prune", "change_role", "remove"),
        *("edit_user", "edit_resource", "edit_role", "edit_scheme", "edit_rule", "edit_scope", "edit_user_type"),
        *("define", "grant_custom", "redefine", "undefine"),
    )

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self._other_random = random.Random(f"custom roles {seed}")
        self.kept = set()
        """Groups and resources that facts outside `document` use, and so no write removes."""
        self.document = document = {"version": 1, "grants": [], "memberships": [], "resources": {}}
        self.naive = Naive(document, NOW)
        document["scopes"] = {name: self._scope(name) for name in ACTIONS}
        document["roles"] = {name: self._role(name) for name in ROLES}
        document["schemes"] = {name: self._scheme() for name in SCHEMES if name != "system" or self._chance(0.9)}
        document["rules"] = {f"rule{number}": self._rule() for number in range(self.random.randint(0, 6))}
        types = ["staff", "visitor"] + ["anonymous"] * self._chance(0.5)
        document["user_types"] = {name: self._user_type() for name in types}
        document["settings"] = {"require_user_type": self._chance(0.15)}
        document["users"] = {name: self._user() for name in USERS[:-1]}
        document["groups"] = {name: self._group(name) for name in GROUPS}
        for name in RESOURCES:
            document["resources"][name] = {"parent": self._parent(name)} | self._resource()
        document["resources"]["system"] = {"attributes": self._attributes()}
        for _ in range(self.random.randint(2, 10)):
            self._grant()
            self._join()
        document["custom_roles"] = {}
        with self._apart():
            for _ in range(self.random.randint(1, 5)):
                self._define()
                self._grant_custom()

    @contextmanager
    def _apart(self):
        """Custom roles have dice of their own, so that they are added to a seed's world and change no other part."""
        usual = self.random
        self.random, self.pick = self._other_random, self._other_random.choice
        yield
        self.random, self.pick = usual, usual.choice

    def _chance(self, probability):
        return self.random.random() < probability

    def _some(self, choices, most, least=0):
        return self.random.sample(list(choices), self.random.randint(least, most))

    def _maybe(self, probability, **fields):
        return {name: value for name, value in fields.items() if self._chance(probability)}

    # Entries

    def _attributes(self):
        return self._maybe(
            0.5, owner=self.pick([*USERS, 42, 42.0, 7]), locked=self.pick([True, False, False, False, 1])
        )

    def _links(self):
        return self._maybe(0.85, uses=self._some([*RESOURCES, *UNREGISTERED[:2]], self.pick([0, 1, 2])))

    def _requirement(self):
        names = [*ROLES, "authenticated"]
        return [self.pick([self.pick(names), self._some(names, 3, 1)]) for _ in range(self.pick([0, 1, 1, 2]))]

    def _scope(self, name):
        scope = {"reads": ACTIONS[name][0], "writes": ACTIONS[name][1], "defaults": self._attributes()}
        if name != "system":
            scope |= {"parent": self.pick(PARENTS[name]), "from_parent": self._some(["owner", "locked"], 2)}
        return scope

    def _role(self, name):
        earlier = ROLES[: ROLES.index(name)]
        role = {"permissions": self._some(PATTERNS, 3), "inherits": self._some(earlier, min(len(earlier), 2))}
        role |= self._maybe(0.5, can_grant=self._some(ROLES, 3)) | self._maybe(0.3, scope=self._some(ACTIONS, 3, 1))
        with self._apart():
            role |= self._maybe(0.3, can_define=self._some([*PATTERNS, "*", "*", "doc.*"], 3, 1))
        return role | {"scheme_managed": name == MANAGED_ROLE}

    def _scheme(self):
        def by_slot(value):
            return {scope: {slot: value() for slot in self._some(SLOTS, 3, 1)} for scope in self._some(ACTIONS, 5)}

        return {"roles": by_slot(lambda: self.pick(ROLES)), "withholds": by_slot(lambda: self._some(PATTERNS, 3, 1))}

    def _rule(self):
        when = self.pick(list(CONDITIONS))
        if self._chance(0.4):
            return {"allow": self._some(PATTERNS, 3, 1), "requires": self._requirement()} | self._maybe(0.8, when=when)
        rule = {"forbid": self._some([*PATTERNS, "grant:*", "grant:r1"], 2, 1)}
        rule |= self._maybe(0.5, unless=self._requirement())
        if self._chance(0.2):
            rule["holders"] = self._requirement() or [self.pick(ROLES)]
        if self._chance(0.5):
            action = self.pick(["view", "view", "edit", "comment", "team.view"])
            return rule | {"unless_each": {"link": "uses", "action": action}} | self._maybe(0.4, when=when)
        return rule | self._maybe(0.9, when=when)

    def _user_type(self):
        return self._maybe(0.5, role=self.pick(ROLES[:-1]), readonly=self._chance(0.4))

    def _user(self):
        user = {"active": self._chance(0.93), "admin": self._chance(0.07)}
        department = {"dept": self.pick(["sales", "legal"])}
        return user | self._maybe(0.6, user_type=self.pick(["staff", "visitor"]), attributes=department)

    def _holders(self):
        absent = {f"user:{user}" for user in USERS if user not in self.document["users"]}
        absent |= {f"group:{group}" for group in GROUPS if group not in self.document.get("groups", GROUPS)}
        return [holder for holder in HOLDERS if holder not in absent]

    def _group(self, name):
        earlier = [f"group:{group}" for group in GROUPS[: GROUPS.index(name)] if f"group:{group}" in self._holders()]
        people = [holder for holder in self._holders() if holder in SUBJECTS]
        return {"members": self._some(people, min(len(people), 2)) + self._some(earlier, min(len(earlier), 2))}

    def _parent(self, name):
        scopes = self.naive.parent_scopes(scope_of(name))
        places = dict.fromkeys(["system", *self.document["resources"]])
        return self.pick([at for at in places if scope_of(at) in scopes and name not in self.naive.chain(at)])

    def _resource(self):
        return {"attributes": self._attributes(), "links": self._links()} | self._maybe(
            0.5, scheme=self.pick(SCHEMES[1:])
        )

    # Checks

    def check(self):
        resource = self.pick([*RESOURCES * 3, *UNREGISTERED, "system", "system", "nothing:1"])
        check = {"subject": self.pick([*SUBJECTS * 8, "user:nobody", "pg_role:ann"]), "resource": resource}
        if self._chance(0.8 if resource in UNREGISTERED else 0.05):
            check["parent"] = self.pick([*RESOURCES[:6], *UNREGISTERED[:2], "system"])
        if self._chance(0.1):
            return check | {"requires": self._requirement() + ["no_such_role"] * self._chance(0.05)}
        reads, writes = ACTIONS.get(scope_of(resource), ACTIONS["doc"])
        odd = ["view", "edit", "comment", "invite", "audit", "fly", "grant:no_such_role"]
        actions = self.pick([reads + writes] * 4 + [PERMISSIONS, PERMISSIONS, odd, [f"grant:{role}" for role in ROLES]])
        action = self.pick(actions)
        with self._apart():
            if action.startswith("grant:") and self._chance(0.5):
                action = "grant:" + self.pick([*self.document["custom_roles"], self.pick(CUSTOM_ROLES)])
        return (check | {"action": action}) | self._maybe(
            0.15,
            attributes=self._attributes() | self._maybe(0.2, id="1"),
            links=self._links(),
            subject_attributes=self._maybe(0.6, dept=self.pick(["sales", "legal"]), id=self.pick(USERS)),
            action_attributes=self._maybe(0.6, bulk=True, name="view"),
            context={"night": self._chance(0.7)},
        )

    def checks(self, count):
        """Checks that get a decision, and so can share a batch, each with the reason that it must get."""
        pairs = ((check, self.naive.reason(check)) for check in (self.check() for _ in range(count)))
        return [(check, reason) for check, reason in pairs if reason != "refused"]

    # Writes

    def write(self, kind=None):
        kind = kind or self.pick(self.WRITES)
        return Write(kind, *copy.deepcopy(getattr(self, f"_{kind}")()))

    def _applying(self, document, **params):
        # `restore` lets a read-only anonymous be given roles that write, which the engine must then hold back.
        return "POST", "/apply", {"json": document, "params": {"restore": True} | params}

    def _replacing(self, section, name, entry):
        self.document[section][name] = entry
        return self._applying({section: {name: entry}})

    def _patching(self, section, name, fields):
        merged = self.document[section].get(name, {}) | fields
        self.document[section][name] = {key: value for key, value in merged.items() if value is not None}
        return self._applying({section: {name: fields}})

    def _adding(self, section, entry, key):
        self.document[section] = [old for old in self.document[section] if any(old[k] != entry[k] for k in key)]
        self.document[section].append({name: value for name, value in entry.items() if value is not None})
        if entry["subject"] in self.naive.stands_for("anonymous"):
            return self._applying({section: [entry]})
        return "POST", f"/{section}", {"json": entry}

    def _removing(self, section, key):
        entry = self.pick(self.document[section])
        self.document[section].remove(entry)
        return "DELETE", f"/{section}", {"params": {name: entry[name] for name in key}}

    def _grant(self):
        role = self.pick(ROLES[:-1])
        scopes = listed(self.document["roles"][role].get("scope", list(ACTIONS)))
        resource = self.pick([name for name in self.document["resources"] if scope_of(name) in scopes])
        return self._granting(role, resource)

    def _granting(self, role, resource):
        grant = {"subject": self.pick(self._holders()), "role": role, "resource": resource}
        return self._adding("grants", grant | {"expires_at": self.pick([None, None, PAST, FUTURE])}, list(grant))

    def _define(self, name=None):
        name = name or self.pick([name for name in CUSTOM_ROLES if home_of(name) in self.document["resources"]])
        return self._patching("custom_roles", name, {"permissions": self._some(PATTERNS, 3, 1)})

    def _redefine(self):
        granted = [grant["role"] for grant in self.document["grants"] if home_of(grant["role"])]
        return self._define(self.pick(granted or [None]))

    def _grant_custom(self):
        if not self.document["custom_roles"]:
            return self._define()
        role = self.pick(list(self.document["custom_roles"]))
        below = [name for name in self.document["resources"] if home_of(role) in self.naive.chain(name)]
        return self._granting(role, self.pick([home_of(role), self.pick(below)]))

    def _undefine(self):
        if not self.document["custom_roles"]:
            return self._define()
        name = self.pick(list(self.document["custom_roles"]))
        del self.document["custom_roles"][name]
        self._drop_strays()
        return "DELETE", f"/custom-roles/{name}", {"params": {"detach": True}}

    def _drop_strays(self):
        """A custom role goes with its home, and a grant of one lasts while the role does and it lies in that home."""
        document = self.document
        roles = {
            name: role for name, role in document["custom_roles"].items() if home_of(name) in document["resources"]
        }
        document["custom_roles"] = roles
        document["grants"] = [
            grant
            for grant in document["grants"]
            if not (home := home_of(grant["role"]))
            or (grant["role"] in roles and home in self.naive.chain(grant["resource"]))
        ]

    def _revoke(self):
        return self._removing("grants", ["subject", "role", "resource"]) if self.document["grants"] else self._grant()

    def _join(self):
        membership = {"subject": self.pick(self._holders()), "resource": self.pick(list(self.document["resources"]))}
        return self._adding("memberships", membership | {"slots": self._some(SLOTS, 2, 1)}, list(membership))

    def _leave(self):
        return self._removing("memberships", ["subject", "resource"]) if self.document["memberships"] else self._join()

    def _change_role(self):
        old = [self.pick(self.document["grants"])] if self.document["grants"] else []
        self.document["grants"] = [grant for grant in self.document["grants"] if grant not in old]
        body = self._grant()[2]["json"]
        (new,) = body.get("grants", [body])
        others = [grant for grant in old if any(grant[part] != new[part] for part in ("subject", "role", "resource"))]
        return self._applying({"grants": [new], "remove": {"grants": others}})

    def _remove(self):
        """A user, a group with its uses, a member, a membership, and the late resources that nothing needs."""
        document = self.document
        places, groups = document["resources"], document["groups"]
        needed = self.kept | {place.get("parent") for place in places.values()}
        needed |= {name for place in places.values() for names in place.get("links", {}).values() for name in names}
        user, other = self.pick(USERS), self.pick(GROUPS)
        needed |= set(list(groups)[:1])  # One group always stays.
        group = self.pick([name for name in GROUPS if name not in needed])
        resources = [name for name in UNREGISTERED if name not in needed]
        remove = {"users": [user], "groups": [group], "resources": resources}
        remove["members"] = {name: [f"group:{group}", *[self.pick(SUBJECTS)] * (name == other)] for name in GROUPS}
        gone = {f"user:{user}", f"group:{group}", *resources}
        for section in ("grants", "memberships"):
            held = document[section]
            remove[section] = [each for each in held if each["subject"] == f"group:{group}" or self._chance(0.1)]
            left = (each for each in held if each not in remove[section])
            document[section] = [each for each in left if gone.isdisjoint((each["subject"], each["resource"]))]
        for section in ("users", "groups", "resources"):
            for name in remove[section]:
                document[section].pop(name, None)
        for name, entry in groups.items():
            entry["members"] = [
                member for member in entry["members"] if member not in {*gone, *remove["members"][name]}
            ]
        self._drop_strays()
        return self._applying({"remove": remove})

    def _move(self):
        """Registers the resource, if it is a new one."""
        name = self.pick(RESOURCES + UNREGISTERED[1:3])
        request = self._patching("resources", name, {"parent": self._parent(name)})
        self._drop_strays()
        return request

    def _regroup(self):
        name = self.pick(GROUPS)
        return self._patching("groups", name, self._group(name))

    def _edit_user(self):
        fields = {"user_type": None, "attributes": None} | self._user()
        return self._patching("users", self.pick(USERS), self._maybe(0.7, **fields))

    def _edit_resource(self):
        name = self.pick(RESOURCES)
        return self._patching("resources", name, self._maybe(0.7, **{"scheme": None} | self._resource()))

    def _edit_role(self):
        name = self.pick(ROLES)
        role = self._role(name)
        if "scope" in role:
            in_use = {scope_of(grant["resource"]) for grant in self.document["grants"] if grant["role"] == name}
            role["scope"] = sorted(in_use.union(role["scope"]))
        return self._replacing("roles", name, role)

    def _edit_scheme(self):
        return self._replacing("schemes", self.pick(SCHEMES), self._scheme())

    def _edit_rule(self):
        return self._replacing("rules", f"rule{self.random.randrange(6)}", self._rule())

    def _edit_scope(self):
        name = self.pick(list(PARENTS))
        return self._replacing("scopes", name, self._scope(name) | {"parent": self.document["scopes"][name]["parent"]})

    def _edit_user_type(self):
        return self._replacing("user_types", self.pick(["staff", "visitor", "anonymous"]), self._user_type())

    def _prune(self):
        rules = self.document["rules"]
        self.document["rules"] = {name: rule for name, rule in rules.items() if self._chance(0.7)}
        for section, name in self._some([("user_types", "anonymous"), ("schemes", "system")], 1):
            self.document[section].pop(name, None)
        return self._applying({section: self.document[section] for section in POLICY_SECTIONS}, prune=True)


def seeds(count):
    """GRANTLINE_TEST_SEEDS=20 runs twenty times as many worlds."""
    return range(count * int(os.environ.get("GRANTLINE_TEST_SEEDS", "1")))
