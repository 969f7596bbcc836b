"""Mattermost's schemes, Lino's tables, and what a user holds."""

from pathlib import Path

from app.policy.document import loader

LINO_TABLE = """\
======================== ===== ===== =====
 Name                     000   100   900
------------------------ ----- ----- -----
 cal.GuestOperator              ☑     ☑
 comments.CommentsStaff               ☑
 comments.CommentsUser          ☑     ☑
 contacts.ContactsStaff               ☑
 contacts.ContactsUser          ☑     ☑
 excerpts.ExcerptsStaff               ☑
 excerpts.ExcerptsUser          ☑     ☑
 notes.NotesStaff                     ☑
 notes.NotesUser                ☑     ☑
 office.OfficeStaff                   ☑
 office.OfficeUser              ☑     ☑
 polls.PollsAdmin                     ☑
 polls.PollsUser                ☑     ☑
 xl.SiteAdmin                         ☑
 xl.SiteUser                    ☑
======================== ===== ===== =====
"""


async def test_the_matrix_is_linos_and_the_graph_keeps_names_as_text(admin):
    case = loader.load((Path(__file__).parents[1] / "cases" / "lino.yaml").read_bytes())[0].document
    user_types = {"user": {"value": "100", "role": "xl.SiteUser"}, "admin": {"value": "900", "role": "xl.SiteAdmin"}}
    await admin.apply({"preset": "lino", "roles": case.policy_entries()["roles"], "user_types": user_types})

    assert (await admin.get("/role-matrix?format=text")).text == LINO_TABLE
    ticks = {"user": 32, "admin": 38}
    assert (await admin.ok("GET", "/role-matrix"))["rows"] == [
        {"role": line.split()[0], "user_types": [name for name, at in ticks.items() if line[at : at + 1] == "☑"]}
        for line in LINO_TABLE.splitlines()[3:-1]
    ]
    every = (await admin.ok("GET", "/role-matrix?all=true"))["rows"]
    assert {"role": "UserRole", "user_types": ["anonymous", "user", "admin"]} in every

    await admin.apply(
        {"roles": {"end": {"inherits": ["grantline.decider"]}, "__a--b": {"inherits": ["end"]}}}, prune=True
    )
    assert (await admin.ok("GET", "/role-graph"))["roles"][0] == {"name": "__a--b", "inherits": ["end"]}
    assert (await admin.get("/role-graph?format=mermaid")).text.splitlines() == [
        "flowchart BT",
        '    r0["#95;#95;a#45;#45;b"]',
        '    r1["end"]',
        '    r2["grantline.decider"]',
        "    r0 --> r1",
        "    r1 --> r2",
    ]


async def test_a_scheme_copies_the_system_roles_and_shows_what_is_in_force(admin):
    await admin.apply(
        {
            "preset": "mattermost",
            "schemes": {"quiet": {"scope": "channel", "withholds": {"channel": {"user": ["create_post"]}}}},
            "users": {"ann": {}},
            "resources": {"team:a": {}, "channel:x": {"parent": "team:a", "scheme": "quiet"}},
            "memberships": [{"subject": "user:ann", "resource": "channel:x", "slots": ["user"]}],
        }
    )
    create = {"params": {"copy_roles": True}, "json": {"scope": "team"}}
    await admin.ok("PUT", "/schemes/corp", **create)
    original, copy = [await admin.ok("GET", f"/roles/{name}") for name in ("channel_user", "corp.channel_user")]
    assert copy == original | {"name": "corp.channel_user", "scheme_managed": True}
    await admin.ok("PATCH", "/resources/team:a", json={"scheme": "corp"})
    edited = await admin.ok(
        "PUT", "/roles/corp.channel_user", json=copy | {"permissions": ["create_post", "read_channel"]}
    )
    assert await admin.ok("PUT", "/schemes/corp", **create) == edited
    assert await admin.reason("user:ann", "add_reaction", "channel:x") == "no_grant"

    force = await admin.ok("GET", "/schemes-in-force?resource=channel:x")
    assert [each["scheme"] for each in force["schemes"]] == ["quiet", "corp", "system"]
    assert force["slots"][-1] == {
        "scope": "channel",
        "slot": "user",
        "role": "corp.channel_user",
        "source": {"scheme": "corp", "resource": "team:a"},
        "withheld": [{"scheme": "quiet", "resource": "channel:x", "permissions": ["channel.create_post"]}],
        "permissions": ["channel.read_channel"],
    }
    assert {"team", "channel"} <= {
        s["scope"] for s in (await admin.ok("GET", "/schemes-in-force?resource=team:a"))["slots"]
    }
    assert (await admin.get("/schemes-in-force?resource=channel:y")).status_code == 404

    for name in ("corp", "system"):
        assert (await admin.delete(f"/schemes/{name}")).json()["code"] == "in_use"
    await admin.ok("DELETE", "/schemes/corp?detach=true")
    assert await admin.reason("user:ann", "add_reaction", "channel:x") == "role"
    assert (await admin.ok("GET", "/roles?search=corp."))["items"] == []

    await admin.ok("PUT", "/roles/corp.team_user", json={})
    assert (await admin.put("/schemes/corp", **create)).json()["code"] == "name_taken"
    assert (await admin.put("/schemes/no spaces", **create)).status_code == 422

    system = await admin.ok("GET", "/schemes/system")
    await admin.ok("PUT", "/schemes/system", json=system | {"withholds": {"channel": {"user": ["add_reaction"]}}})
    await admin.ok("PUT", "/schemes/other", **create)
    await admin.ok("PATCH", "/resources/team:a", json={"scheme": "other"})
    assert await admin.reason("user:ann", "add_reaction", "channel:x") == "no_grant"


async def test_access_shows_each_way_to_a_role(admin):
    await admin.apply(
        {
            "scopes": {"team": {"reads": ["view"], "writes": ["edit"]}},
            "roles": {"viewer": {"permissions": ["view"]}, "editor": {"inherits": ["viewer"], "permissions": ["edit"]}},
            "schemes": {"system": {"roles": {"team": {"user": "editor"}}, "withholds": {"team": {"user": ["edit"]}}}},
            "user_types": {"staff": {"role": "viewer"}},
            "users": {"ann": {"user_type": "staff"}, "hr": {}},
            "groups": {"inner": {"members": ["user:ann"]}, "outer": {"members": ["group:inner"]}},
            "resources": {"team:a": {}},
            "grants": [
                {"subject": "group:outer", "role": "editor", "expires_at": "2001-01-01T00:00:00Z"},
                {"subject": "user:hr", "role": "grantline.user_manager"},
            ],
            "memberships": [{"subject": "user:ann", "resource": "team:a", "slots": ["user", "idle"]}],
        }
    )
    ann, hr = await admin.as_user("ann"), await admin.as_user("hr")
    access = await ann.ok("GET", "/users/ann/access")
    assert access == await hr.ok("GET", "/users/ann/access")
    assert [(h["role"], h["via"], h["subject"], h["withheld"], h["expired"]) for h in access["holdings"]] == [
        ("viewer", "user_type", "user:ann", [], False),
        ("editor", "membership", "user:ann", ["team.edit"], False),
        (None, "membership", "user:ann", [], False),
        ("editor", "grant", "group:outer", [], True),
    ]
    assert access["groups"][1] == {"group": "group:outer", "through": "group:inner"}
    assert access["roles"]["editor"] == {"inherits": ["viewer"], "permissions": ["team.edit", "team.view"]}
    assert [(await ann.get(f"/users/{other}/access")).status_code for other in ("hr", "nobody")] == [403, 403]
    assert (await hr.get("/users/nobody/access")).status_code == 404
