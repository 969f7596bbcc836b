"""The register of governed databases."""

import re
from typing import Annotated, Literal

from fastapi import APIRouter, Path
from pydantic import Field, SecretStr, field_validator

from app.pg.pools import Login
from app.policy.document import Strict
from app.policy.names import PlainName
from app.routers.access import Admin, Service
from app.routers.problems import documented
from app.routers.shapes import Written
from app.services import databases

router = APIRouter(tags=["Databases"], responses=documented(401, 403, 422, 503))

DatabaseName = Annotated[PlainName, Path(description="What `pg:` resources call it.", examples=["shop"])]


class DatabaseLogin(Strict):
    """Where a database is, and the PostgreSQL role through which to ask it. That role needs no special rights."""

    host: PlainName = Field(description="A name, an address, or the folder of a Unix socket.", examples=["localhost"])
    port: int = Field(5432, ge=1, le=65535)
    database: PlainName | None = Field(None, description="Default: the name in the path.", examples=["shop"])
    user: PlainName = Field(examples=["grantline_reader"])
    password: SecretStr = Field(SecretStr(""), max_length=1024)
    sslmode: Literal["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] = "prefer"

    @field_validator("password")
    @classmethod
    def _can_be_sent(cls, password: SecretStr) -> SecretStr:
        if re.search(r"[\x00\ud800-\udfff]", password.get_secret_value()):
            raise ValueError("must be valid Unicode text with no NUL character")
        return password


@router.put("/databases/{name:segment}")
async def register_database(name: DatabaseName, body: DatabaseLogin, caller: Admin, runtime: Service) -> Written:
    """Register a database, or change its login. The login is tried first, and its password is stored encrypted."""
    login = Login(
        body.host, body.port, body.database or name, body.user, body.password.get_secret_value(), body.sslmode
    )
    return Written(revision=await databases.register(runtime, caller, name, login))
