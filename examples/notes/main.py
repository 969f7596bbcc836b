"""Notes in projects, kept in memory, with every permission left to Grantline. README.md says how to run it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated
from uuid import UUID, uuid4

from fastapi import Body, Depends, FastAPI, Header, HTTPException, Request
from fastapi.responses import JSONResponse
from grantline_client import AsyncClient, Unavailable
from grantline_client.fastapi import Guard


async def current_user(x_user: Annotated[str | None, Header()] = None) -> str:
    """Believes the header `X-User`. A real application puts its own authentication here."""
    if not x_user:
        raise HTTPException(401, "Send the header X-User.")
    return x_user


User = Annotated[str, Depends(current_user)]
Text = Annotated[str, Body(embed=True)]

grantline = AsyncClient()
guard = Guard(grantline, user=current_user)
notes: dict[str, str] = {}


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with grantline:
        yield


app = FastAPI(title="Notes", lifespan=lifespan)


@app.exception_handler(Unavailable)
async def unavailable(_: Request, __: Unavailable) -> JSONResponse:
    return JSONResponse({"detail": "Permissions cannot be reached just now."}, 503)


def text_of(note_id: UUID) -> str:
    if f"note:{note_id}" not in notes:
        raise HTTPException(404, "There is no such note.")
    return notes[f"note:{note_id}"]


@app.post("/projects/{project}/notes", dependencies=[guard.require("add_note", "project:{project}")], status_code=201)
async def add_note(project: str, text: Text, user: User) -> dict[str, UUID]:
    note_id = uuid4()
    await grantline.put_resource(f"note:{note_id}", parent=f"project:{project}", attributes={"author": user})
    notes[f"note:{note_id}"] = text
    return {"id": note_id}


@app.get("/notes")
async def list_notes(user: User) -> dict[str, str]:
    readable = grantline.resources(f"user:{user}", "read", "note")
    return {name.removeprefix("note:"): notes[name] async for name in readable if name in notes}


@app.get("/notes/{note_id}", dependencies=[guard.require("read", "note:{note_id}")])
async def read_note(note_id: UUID) -> dict[str, str]:
    return {"text": text_of(note_id)}


@app.put("/notes/{note_id}", dependencies=[guard.require("edit", "note:{note_id}")])
async def edit_note(note_id: UUID, text: Text) -> dict[str, str]:
    previous, notes[f"note:{note_id}"] = text_of(note_id), text
    return {"previous": previous, "text": text}
