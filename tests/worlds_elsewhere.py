"""Seeded worlds whose users live elsewhere: some are unregistered, some deleted, and checks name their groups."""

from tests.worlds import GROUPS, HOLDERS, USERS, Generator


class ElsewhereGenerator(Generator):
    WRITES = (*Generator.WRITES, "set_groups", "delete_user", "switch", "grant", "switch", "set_groups")

    def __init__(self, seed):
        super().__init__(seed)
        self.document["settings"] = {"unregistered_users": True}
        self.document["deleted_users"] = ["gone"]

    def check(self):
        check = super().check() | self._maybe(0.4, groups=self._some([*GROUPS, "no such group"], 2))
        return check | self._maybe(0.1, subject=self.pick(["user:nobody", "user:nobody", "user:gone"]))

    def write(self, kind=None):
        document, known = self.document, self._people()
        write = super().write(kind)
        named = {fact["subject"] for fact in document["grants"] + document["memberships"]}
        named.update(*(group["members"] for group in document["groups"].values()))
        document["users"] |= {user: {} for user in USERS if f"user:{user}" in named and user not in document["users"]}
        removed = write.request.get("json", {}).get("remove", {}).get("users", ())
        deleted = {*document["deleted_users"], *(user for user in removed if user in known)}
        document["deleted_users"] = sorted(deleted - document["users"].keys())
        return write

    def _people(self):
        return [user for user in USERS if self.naive.user(f"user:{user}") is not None]

    def _holders(self):
        present = {*super()._holders(), *(f"user:{user}" for user in self._people())}
        return [holder for holder in HOLDERS if holder in present]

    def _switch(self):
        settings = self.document["settings"]
        settings["unregistered_users"] = not settings["unregistered_users"]
        return self._applying({"settings": settings})

    def _delete_user(self):
        """One who was never registered, if there is one."""
        document = self.document
        user = self.pick([user for user in self._people() if user not in document["users"]] or USERS)
        document["users"].pop(user, None)
        for section in ("grants", "memberships"):
            document[section] = [fact for fact in document[section] if fact["subject"] != f"user:{user}"]
        self._place(user, [])
        return self._applying({"remove": {"users": [user]}})

    def _set_groups(self):
        if not self._people():
            return self._edit_user()
        user, groups = self.pick(self._people()), [name for name in self.document["groups"] if self._chance(0.4)]
        self._place(user, groups)
        return "PUT", f"/users/{user}/groups", {"json": {"groups": groups}}

    def _place(self, user, groups):
        for name, group in self.document["groups"].items():
            others = [member for member in group["members"] if member != f"user:{user}"]
            group["members"] = others + [f"user:{user}"] * (name in groups)
