"""Adding a governed database, changing how Grantline connects to it, and removing it."""

from dataclasses import asdict

from fastapi import APIRouter, Response
from pydantic import BaseModel

from app.console.authentication import Admitted
from app.console.fields import Fields
from app.console.forms import failing_to
from app.errors import Conflict, InvalidRequest, PreconditionFailed
from app.libpq.tls import SSL_MODES
from app.policy.names import PlainName
from app.services import preconditions
from app.services.databases import collaborators, registry
from app.services.databases.logins import DatabaseLogin

router = APIRouter()

_NEW, _CONNECTION = "/databases/new", "/databases/connection"
_OPTIONAL = ("port", "sslmode", "sslrootcert", "sslcert", "sslkey", "connect_timeout")


class _Naming(BaseModel):
    name: PlainName


def _typed(form: Fields) -> DatabaseLogin:
    given: dict[str, object] = {field: form.required(field).strip() for field in ("host", "database", "user")}
    given |= {field: text for field in _OPTIONAL if (text := form.text(field))}
    given |= {"password": form["password"], "send_passwords": "send_passwords" in form}
    return DatabaseLogin.model_validate(given, strict=False)


@router.get(_NEW)
async def new_database_page(visit: Admitted) -> Response:
    visit.caller.require()
    return visit.page("databases/connection.html", database=None, modes=SSL_MODES, others=[])


@router.post(_NEW)
@failing_to(_NEW, new_database_page)
async def add_database(visit: Admitted) -> Response:
    typed = _typed(visit.form)
    name = _Naming(name=visit.form.text("name") or visit.form["database"].strip()).name
    try:
        await registry.register(visit.runtime, visit.caller, name, typed.login(name), if_none_match="*")
    except PreconditionFailed:
        raise Conflict(
            f"there is already a database called {name!r}; give this one another name in Grantline"
        ) from None
    return visit.redirect("/databases/database", name=name, done="registered")


@router.get(_CONNECTION)
async def connection_page(visit: Admitted) -> Response:
    visit.caller.require()
    # Read first, so that it is never newer than what the form shows.
    etag = preconditions.etag(asdict(await registry.stored(visit.runtime, visit.query["name"])))
    database = await registry.get_database(visit.runtime, visit.caller, visit.query["name"])
    others = sorted(await collaborators.configured_roles(visit.runtime, database.name) - {database.user})
    return visit.page("databases/connection.html", database=database, modes=SSL_MODES, others=others, etag=etag)


@router.post(_CONNECTION)
@failing_to(_CONNECTION, connection_page)
async def change_connection(visit: Admitted) -> Response:
    runtime, caller, name, form = visit.runtime, visit.caller, visit.query["name"], visit.form
    caller.require()
    before = await registry.stored(runtime, name)
    # Before any other refusal, as the form that comes back has the newest ETag.
    preconditions.require_match(form["etag"], asdict(before))
    login = _typed(form).login(name)
    others = await collaborators.configured_roles(runtime, name) - {before.user}
    if others and not registry.same_place(before, login) and "forget" not in form:
        raise InvalidRequest("another host, port or database forgets the other stored passwords; tick the box to agree")
    login = registry.with_stored_secrets(runtime, before, login, password="passwordless" not in form)
    await registry.register(runtime, caller, name, login, if_match=form["etag"])
    return visit.redirect(_CONNECTION, name=name, done="saved")


@router.post(f"{_CONNECTION}/remove")
@failing_to(_CONNECTION, connection_page)
async def remove_database(visit: Admitted) -> Response:
    visit.caller.require()
    if visit.form["typed_name"].strip() != visit.query.required("name"):
        raise InvalidRequest("that is not this database's name, so it was not removed")
    await registry.unregister(visit.runtime, visit.caller, visit.query["name"])
    return visit.redirect("/databases", done="removed")
