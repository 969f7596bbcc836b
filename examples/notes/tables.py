"""The application's own database, and how Grantline is to read a row of it."""

import os
from typing import Any

from grantline_client.sqlalchemy import ResourceTable
from sqlalchemy import JSON, make_url
from sqlalchemy.ext.asyncio import async_sessionmaker, create_async_engine
from sqlalchemy.orm import registry
from sqlmodel import Field, SQLModel
from sqlmodel.ext.asyncio.session import AsyncSession

engine = create_async_engine(make_url(os.environ["NOTES_DATABASE_URL"]).set(drivername="postgresql+asyncpg"))
sessions = async_sessionmaker(engine, class_=AsyncSession, expire_on_commit=False)


class Table(SQLModel, registry=registry()):
    pass


class Note(Table, table=True):
    id: int = Field(default=None, primary_key=True)
    project: str = Field(index=True)
    author: str = Field(index=True)
    text: str


class Outbox(Table, table=True):
    """A document that Grantline has yet to apply."""

    id: int = Field(default=None, primary_key=True)
    document: dict[str, Any] = Field(sa_type=JSON)


NOTES = ResourceTable(id=Note.id, parent={"project": Note.project}, attributes={"author": Note.author})
