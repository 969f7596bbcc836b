"""`grantline import openfga` against a running service."""

import pytest

from app.cli.writes import import_openfga
from app.errors import Conflict, GrantlineError
from app.importers.openfga import documents
from tests.cli.commands import run
from tests.importers.openfga.importing import apply, imported, wrong_over_http
from tests.importers.openfga.test_files import CSV, MODEL, STORE


async def test_the_command_writes_what_the_test_command_passes(tmp_path):
    written = await run("import", "openfga", "-", "--output", "-", stdin=STORE.read_bytes())
    assert (written.status, "grants: 9, tests: 13" in written.err) == (0, True)
    (tmp_path / "imported.yaml").write_text(written.out, "utf-8")
    assert (await run("test", tmp_path / "imported.yaml")).status == 0


async def test_several_applies_give_the_same_answers_as_one(admin, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(documents, "GRANTS_AN_APPLY", 4)
    await apply(admin, STORE, dry_run=True)
    assert (await admin.ok("GET", "/grants"))["items"] == []
    await apply(admin, STORE)
    assert "Applied, in 3 transactions" in capsys.readouterr().out
    assert await wrong_over_http(admin, imported(STORE, tmp_path)) == []
    await apply(admin, STORE)
    assert "Nothing to change" in capsys.readouterr().out


async def test_it_takes_over_nothing_unasked_and_reports_what_it_leaves(admin, tmp_path, capsys):
    model, tuples = tmp_path / "model.fga", tmp_path / "tuples.csv"
    model.write_text(MODEL)
    tuples.write_text(CSV + "user,boss,,viewer,doc,1,,\n", "utf-8")
    await admin.apply({"scopes": {"doc": {}}, "users": {"boss": {"admin": True}}})
    with pytest.raises(Conflict, match="scope 'doc'"):
        await apply(admin, model, tuples)
    await apply(admin, model, tuples, replace=True)
    assert import_openfga.TURNED_ON in capsys.readouterr().out

    tuples.write_text(CSV.replace('"{""x"": 1}"', ""), "utf-8")
    await apply(admin, model, tuples)
    assert not (await admin.ask("user:zoë", "viewer", "doc:2"))["allowed"]
    assert f"{import_openfga.STALE} (1):\n  user:openfga/boss viewer doc:1\n" in capsys.readouterr().out


async def test_a_refusal_half_way_says_how_far_it_got(admin, monkeypatch, capsys):
    monkeypatch.setattr(documents, "GRANTS_AN_APPLY", 1)
    await admin.apply({"deleted_users": ["bo"]})
    with pytest.raises(GrantlineError, match="bo"):
        await apply(admin, STORE)
    assert "The model and 1 of 9 grants were applied" in capsys.readouterr().err
    assert [grant["role"] for grant in (await admin.ok("GET", "/grants"))["items"]] == ["not_"]
