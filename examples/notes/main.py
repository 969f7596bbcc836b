"""Notes in projects, kept in PostgreSQL, with every permission left to Grantline. README.md says how to run it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any, Literal

import outbox
from fastapi import Body, Depends, FastAPI, Header, HTTPException, Path, Query, Response
from grantline_client import AsyncClient, GrantlineError, InvalidRequest
from grantline_client.fastapi import Guard
from grantline_client.sqlalchemy import Allowed
from sqlmodel import col, func, select
from sqlmodel.ext.asyncio.session import AsyncSession
from tables import NOTES, Note, Outbox, Table, engine, sessions


async def current_user(x_user: Annotated[str | None, Header()] = None) -> str:
    """Believes the header `X-User`. A real application puts its own authentication here."""
    if not x_user:
        raise HTTPException(401, "Send the header X-User.")
    return x_user


async def new_session() -> AsyncIterator[AsyncSession]:
    async with sessions() as session:
        yield session


grantline = AsyncClient()
guard = Guard(grantline, user=current_user)

STORABLE = r"^[^\x00]*$"
User = Annotated[str, Depends(current_user)]
Session = Annotated[AsyncSession, Depends(new_session)]
Text = Annotated[str, Body(embed=True, pattern=STORABLE)]
NoteId = Annotated[int, Path(ge=1, lt=2**31)]
Readable = Annotated[Allowed, guard.filter("read", "note", NOTES)]
Editable = Annotated[Allowed, guard.filter("edit", "note", NOTES)]


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with engine.begin() as connection:
        await connection.run_sync(Table.metadata.create_all)
    async with grantline, asyncio.TaskGroup() as tasks:
        delivering = tasks.create_task(outbox.keep_delivering(grantline))
        yield
        delivering.cancel()
    await engine.dispose()


app = FastAPI(title="Notes", lifespan=lifespan)


def found(note: Note | None) -> Note:
    if note is None:
        raise HTTPException(404, "There is no such note, or you may not do this to it.")
    return note


async def note_to_edit(note_id: NoteId, editable: Editable, session: Session) -> Note:
    """Locked, so that one note's changes enter the outbox in the order of their commits."""
    return found((await session.exec(select(Note).where(Note.id == note_id, editable).with_for_update())).first())


OwnNote = Annotated[Note, Depends(note_to_edit)]


async def commit_with(session: AsyncSession, document: dict[str, Any]) -> Response:
    """Commit the session and a write to Grantline as one. 204 says that it is in force, and 202 that it will be."""
    try:
        await grantline.apply(document, dry_run=True, timeout=5)
    except InvalidRequest as error:
        raise HTTPException(422, "There is no such user.") from error
    except GrantlineError as error:
        raise HTTPException(503, "Permissions cannot be reached just now.") from error
    session.add(Outbox(document=document))
    await session.commit()
    return Response(status_code=204 if await outbox.deliver(grantline) else 202)


@app.post("/projects/{project}/notes", dependencies=[guard.require("add_note", "project:{project}")], status_code=201)
async def add_note(project: str, text: Text, user: User, session: Session) -> Note:
    session.add(note := Note(project=project, author=user, text=text))
    await session.commit()  # Grantline is not told: the filter reads the project and the author from the row.
    return note


@app.get("/notes")
async def list_notes(
    readable: Readable,
    session: Session,
    search: Annotated[str, Query(pattern=STORABLE)] = "",
    sort: Literal["id", "author", "text"] = "id",
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> dict[str, Any]:
    matching = select(Note).where(readable, col(Note.text).icontains(search, autoescape=True))
    total = await session.scalar(select(func.count()).select_from(matching.subquery()))
    page = await session.exec(matching.order_by(getattr(Note, sort), col(Note.id)).offset(offset).limit(20))
    return {"total": total, "notes": page.all()}


@app.get("/notes/{note_id}")
async def read_note(note_id: NoteId, readable: Readable, session: Session) -> Note:
    return found((await session.exec(select(Note).where(Note.id == note_id, readable))).first())


@app.put("/notes/{note_id}")
async def edit_note(note: OwnNote, text: Text, session: Session) -> Note:
    note.text = text
    await session.commit()
    return note


@app.delete("/notes/{note_id}")
async def delete_note(note: OwnNote, session: Session) -> Response:
    await session.delete(note)
    return await commit_with(session, {"remove": {"resources": [f"note:{note.id}"]}})


def reading(note: Note, reader: str) -> dict[str, str]:
    return {"subject": f"user:{reader}", "role": "reader", "resource": f"note:{note.id}"}


@app.put("/notes/{note_id}/readers/{reader}")
async def share_note(note: OwnNote, reader: str, session: Session) -> Response:
    registered = {f"note:{note.id}": {"parent": f"project:{note.project}"}}
    return await commit_with(session, {"resources": registered, "grants": [reading(note, reader)]})


@app.delete("/notes/{note_id}/readers/{reader}")
async def unshare_note(note: OwnNote, reader: str, session: Session) -> Response:
    return await commit_with(session, {"remove": {"grants": [reading(note, reader)]}})
