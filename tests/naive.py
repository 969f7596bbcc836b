"""The decision, written slowly and plainly over a document's dict. It shares no code with the engine."""

from datetime import datetime


def is_id(value, name):
    """An id is its text, and the whole number that is written just so."""
    whole = type(value) is int or (type(value) is float and value.is_integer())
    return name == (str(int(value)) if whole else value)


# The conditions that generated worlds use, each with its Python twin. A missing key is a failure to evaluate.
CONDITIONS = {
    "resource.owner == subject.id": lambda v: is_id(v["resource"]["owner"], v["subject"]["id"]),
    "[subject.id].all(x, x != resource.owner)": lambda v: not is_id(v["resource"]["owner"], v["subject"]["id"]),
    "resource.id in [0, 2.0]": lambda v: v["resource"]["id"] in ("0", "2"),
    "has(resource.locked) && resource.locked": lambda v: v["resource"].get("locked", False),
    "resource.locked": lambda v: v["resource"]["locked"],
    "subject.dept == 'sales'": lambda v: v["subject"]["dept"] == "sales",
    "!has(subject.id)": lambda v: "id" not in v["subject"],
    "resource.id == '1'": lambda v: v["resource"]["id"] == "1",
    "member": lambda v: v["member"],
    "!member": lambda v: not v["member"],
    "has(path.folder) && path.folder == '1'": lambda v: v["path"].get("folder") == "1",
    "path.team == '0'": lambda v: v["path"]["team"] == "0",
    "path.folder != 1": lambda v: v["path"]["folder"] != "1",
    "has(context.night) && context.night": lambda v: v["context"].get("night", False),
    "action.name == 'view'": lambda v: v["action"]["name"] == "view",
    "has(action.bulk)": lambda v: "bulk" in v["action"],
    "now > timestamp('2010-01-01T00:00:00Z')": lambda v: v["now"] > 1262304000,
}
ALLOWING = {"admin", "role", "rule", "relation"}
REFUSED = "refused"
FAILED = object()


def listed(value):
    return value if isinstance(value, list) else [value]


def scope_of(resource):
    return resource.partition(":")[0]


def home_of(role):
    """None for a role of the policy."""
    return role.partition("@")[2] or None


def meets(requirement, roles):
    return all(roles & set(listed(any_of)) for any_of in requirement)


class Naive:
    def __init__(self, document, now):
        self.document = document
        self.now = now

    def section(self, name):
        return self.document.get(name, {})

    # The policy

    def parent_scopes(self, scope):
        return [] if scope == "system" else listed(self.section("scopes")[scope].get("parent", "system"))

    def scopes_above(self, scope, seen=()):
        parents = [parent for parent in self.parent_scopes(scope) if parent not in seen]
        return set(parents).union(*(self.scopes_above(parent, (*seen, parent)) for parent in parents))

    def permissions(self, kinds=("reads", "writes")):
        scopes = self.section("scopes").items()
        return {f"{name}.{action}" for name, scope in scopes for kind in kinds for action in scope.get(kind, [])}

    def lists(self, patterns, permission):
        if permission.startswith("grant:"):
            return permission in patterns or "grant:*" in patterns
        scope, action = permission.split(".")
        return bool({"*", f"{scope}.*", f"*.{action}", permission, action} & set(patterns))

    def role(self, name):
        return self.section("custom_roles" if home_of(name) else "roles")[name]

    def with_inherited(self, role):
        return {role}.union(*map(self.with_inherited, self.role(role).get("inherits", [])))

    def look_up(self, action, scope):
        if action.startswith("grant:"):
            # Whether a custom role exists is not for everyone to learn.
            return action if home_of(action) or action.removeprefix("grant:") in self.section("roles") else None
        for name in (f"{scope}.{action}", action):
            if name in self.permissions():
                return name
        named = [permission for permission in self.permissions() if permission.split(".")[1] == action]
        return named[0] if len(named) == 1 else None

    # The facts

    def entry(self, resource):
        return self.section("resources").get(resource, {})

    def chain(self, resource, parent=None):
        """The resource and its ancestors, nearest first; None if it has no place."""
        if resource == "system":
            return ["system"]
        scope = scope_of(resource)
        if scope == "system" or scope not in self.section("scopes"):
            return None
        if resource in self.section("resources"):
            return [resource, *self.chain(self.entry(resource).get("parent") or "system")]
        if parent is None:
            return [resource, "system"] if self.parent_scopes(scope) == ["system"] else None
        above = self.chain(parent)
        return [resource, *above] if above and scope_of(parent) in self.parent_scopes(scope) else None

    def attributes(self, chain):
        if not chain:
            return {}
        scope = self.section("scopes").get(scope_of(chain[0]), {})
        above = {key: value for key, value in self.attributes(chain[1:]).items() if key in scope.get("from_parent", [])}
        return scope.get("defaults", {}) | above | (self.entry(chain[0]).get("attributes") or {})

    def with_groups(self, member):
        groups = [name for name, group in self.section("groups").items() if member in (group.get("members") or [])]
        return {member}.union(*(self.with_groups(f"group:{name}") for name in groups))

    def stands_for(self, subject):
        return self.with_groups(subject) | (set() if subject == "anonymous" else {"authenticated"})

    def user(self, subject):
        if subject == "anonymous":
            return {"user_type": "anonymous"} if "anonymous" in self.section("user_types") else {}
        if not subject.startswith("user:"):
            return None
        name = subject.removeprefix("user:")
        welcome = self.section("settings").get("unregistered_users") and name not in self.section("deleted_users")
        return self.section("users").get(name, {} if welcome else None)

    def also_in(self, subject, groups):
        """The world in which the subject is a stored member of those of these groups that exist."""
        joined = {
            name: {"members": [*(group.get("members") or []), subject]}
            for name, group in self.section("groups").items()
            if name in groups
        }
        return type(self)(self.document | {"groups": self.section("groups") | joined}, self.now)

    def user_type(self, subject):
        return self.section("user_types").get(self.user(subject).get("user_type"), {})

    def unexpired(self, grant):
        return not grant.get("expires_at") or datetime.fromisoformat(grant["expires_at"]).timestamp() > self.now

    def facts_about(self, subject, section, resource):
        selves = self.stands_for(subject)
        return [f for f in self.section(section) if f["subject"] in selves and f.get("resource", "system") == resource]

    def slot(self, chain, slot):
        """The role that a slot gives on chain[0], if any, and what is withheld from it."""
        scope, withheld = scope_of(chain[0]), []
        for name in [*(self.entry(resource).get("scheme") for resource in chain), "system"]:
            scheme = self.section("schemes").get(name, {})
            withheld += scheme.get("withholds", {}).get(scope, {}).get(slot, [])
            if role := scheme.get("roles", {}).get(scope, {}).get(slot):
                return role, withheld
        return None, withheld

    def holdings(self, subject, chain):
        """Each (role, patterns withheld from it) that the subject holds at chain[0]."""
        given = [(self.user_type(subject).get("role"), [])]
        for index, resource in enumerate(chain):
            given += [(g["role"], []) for g in self.facts_about(subject, "grants", resource) if self.unexpired(g)]
            for membership in self.facts_about(subject, "memberships", resource):
                given += [self.slot(chain[index:], slot) for slot in membership["slots"]]
        return [(each, withheld) for role, withheld in given if role for each in self.with_inherited(role)]

    def roles(self, subject, chain):
        return {role for role, _ in self.holdings(subject, chain)} | (self.stands_for(subject) & {"authenticated"})

    # The decision

    def when(self, rule, check, chain, permission):
        if "when" not in rule:
            return True
        subject = self.user(check["subject"]).get("attributes") or {}
        subject = {k: v for k, v in (subject | check.get("subject_attributes", {})).items() if k != "id"}
        if check["subject"] != "anonymous":
            subject["id"] = check["subject"].removeprefix("user:")
        variables = {
            "subject": subject,
            "resource": self.attributes(chain) | check.get("attributes", {}) | {"id": chain[0].split(":", 1)[-1]},
            "action": check.get("action_attributes", {}) | {"name": permission.split(".")[-1]},
            "context": check.get("context", {}),
            "now": self.now,
            "member": bool(self.facts_about(check["subject"], "memberships", chain[0])),
            "path": {scope_of(resource): resource.split(":", 1)[-1] for resource in reversed(chain)},
        }
        try:
            value = CONDITIONS[rule["when"]](variables)
        except KeyError:
            return FAILED
        return value if isinstance(value, bool) else FAILED

    def links_pass(self, each, check, resource, under_way):
        targets = ((self.entry(resource).get("links") or {}) | check.get("links", {})).get(each["link"])
        kept = {key: check[key] for key in ("subject", "subject_attributes", "context") if key in check}
        return targets is not None and all(
            self.reason(kept | {"action": each["action"], "resource": target}, under_way) in ALLOWING
            for target in targets
        )

    def may_define(self, subject, chain, name):
        """Whether the custom role is at home in the chain, and roles held there cover it between them."""
        if name not in self.section("custom_roles") or home_of(name) not in chain:
            return False
        held = self.holdings(subject, chain[chain.index(home_of(name)) :])
        covered = [pattern for role, _ in held for pattern in self.role(role).get("can_define", [])]
        given = [each for each in self.permissions() if self.lists(self.role(name)["permissions"], each)]
        return all(self.lists(covered, each) for each in given)

    def role_allows(self, subject, chain, permission):
        roles = self.section("roles")
        holdings = self.holdings(subject, chain)
        if permission.startswith("grant:"):
            wanted = permission.removeprefix("grant:")
            if home_of(wanted):
                return self.may_define(subject, chain, wanted)
            fits = scope_of(chain[0]) in listed(roles[wanted].get("scope", scope_of(chain[0])))
            return fits and any(wanted in self.role(role).get("can_grant", []) for role, _ in holdings)
        return any(
            self.lists(self.role(role).get("permissions", []), permission) and not self.lists(withheld, permission)
            for role, withheld in holdings
        )

    def judged_at(self, permission, chain):
        """The chain of the resource where the permission is judged; None if there is none."""
        own, scope = scope_of(chain[0]), permission.split(".")[0]
        if permission.startswith("grant:") or scope == own or own in self.scopes_above(scope):
            return chain
        return next((chain[index:] for index, resource in enumerate(chain) if scope_of(resource) == scope), None)

    def reason(self, check, under_way=()):
        """The reason of the decision, or REFUSED for a request that gets none."""
        subject = check["subject"]
        if check.get("groups"):
            return self.also_in(subject, check["groups"]).reason(check | {"groups": []})
        user = self.user(subject)
        if user is None:
            return "unknown_subject"
        needs_type = self.section("settings").get("require_user_type") and not user.get("admin")
        if user.get("active") is False or (needs_type and not user.get("user_type")):
            return "inactive"
        if user.get("admin") and "action" in check:
            return "admin"

        asked = self.chain(check.get("resource", "system"), check.get("parent"))
        if asked is None:
            return "unknown_resource"
        if "requires" in check:
            named = {role for any_of in check["requires"] for role in listed(any_of)}
            if not named <= {*self.section("roles"), "authenticated"}:
                return "unknown_action"
            return "role" if meets(check["requires"], self.roles(subject, asked)) else "no_grant"
        permission = self.look_up(check["action"], scope_of(asked[0]))
        chain = permission and self.judged_at(permission, asked)
        if not chain:
            return "unknown_action"
        if chain != asked and (check.get("attributes") or check.get("links")):
            return REFUSED

        writes = permission.startswith("grant:") or permission in self.permissions(["writes"])
        if writes and self.user_type(subject).get("readonly", subject == "anonymous"):
            return "read_only"

        question = (permission, chain[0])
        if question in under_way:
            return "forbidden"
        roles = self.roles(subject, chain)
        rules = self.section("rules").values()
        verdicts = set()
        for rule in rules:
            exempt = rule.get("unless") and meets(rule["unless"], roles)
            exempt = exempt or not meets(rule.get("holders", []), roles)
            if self.lists(rule.get("forbid", []), permission) and not exempt:
                when, each = self.when(rule, check, chain, permission), rule.get("unless_each")
                if when is FAILED:
                    verdicts.add("condition_error")
                elif when and not (each and self.links_pass(each, check, chain[0], (*under_way, question))):
                    verdicts.add("forbidden")
        if verdicts:
            return "forbidden" if "forbidden" in verdicts else "condition_error"

        if self.role_allows(subject, chain, permission):
            return "role"
        admitting = [r for r in rules if self.lists(r.get("allow", []), permission) and meets(r["requires"], roles)]
        return "rule" if any(self.when(rule, check, chain, permission) is True for rule in admitting) else "no_grant"
