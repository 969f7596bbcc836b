"""A small policy with relations, for the tests that write their grants."""

POLICY = {
    "scopes": {
        "org": {},
        "team": {"relations": {"member": ["user", "group", "team#member"]}},
        "folder": {"relations": {"viewer": ["user", "authenticated", "team#member", "team:*"], "banned": ["user"]}},
        "doc": {
            "parent": "org",
            "reads": ["read"],
            "relations": {
                "folders": ["folder"],
                "owner": ["user", "user with office", "user with level"],
                "blocked": ["user", "team#member"],
                "editor": {"granted_to": ["user", "group"], "is": "granted or owner"},
                "read": "(editor or viewer from folders or staff) but not blocked",
            },
        },
    },
    "roles": {"staff": {}},
    "conditions": {
        "office": {"parameters": {"ip": "ipaddress", "cidr": "string"}, "when": "ip.in_cidr(cidr)"},
        "level": {"parameters": {"level": "int"}, "when": "level > 2"},
    },
}
DRIVE = POLICY | {
    "users": {name: {} for name in ("ann", "bob", "cy")},
    "resources": {"org:1": {}, "doc:1": {"parent": "org:1"}},
}


def grant(subject, role, resource="doc:1", **terms):
    return {"subject": subject, "role": role, "resource": resource} | terms
