"""The format of a privilege file, and its JSON Schema."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from app.pg.manage.tier_privileges import Tier
from app.pg.names import checked_name
from app.policy.document.schema import accept_unquoted

_LONGEST_LIST = 100_000
_SPELLINGS = {"temp": "temporary", "all privileges": "all"}


def _keyword(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = " ".join(value.lower().split())
    return _SPELLINGS.get(word, word)


def _plural(value: Any) -> Any:
    return _keyword(value).removesuffix("s") + "s" if isinstance(value, str) else value


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _comma_separated(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def _flag_or_names(value: Any) -> Any:
    word = _keyword(value)
    if word is True or word in ("true", "yes", "on"):
        return None
    return [] if word is False or word in ("false", "no", "off") else _one_or_more(value)


def _named_role(value: Any) -> Any:
    return {"role": value} if isinstance(value, str | int) else value


StoredName = Annotated[str, AfterValidator(checked_name)]
ObjectText = Annotated[str, Field(max_length=16_000)]
PrivilegeWord = Literal[
    "all",
    "select",
    "insert",
    "update",
    "delete",
    "truncate",
    "references",
    "trigger",
    "maintain",
    "usage",
    "create",
    "connect",
    "temporary",
    "execute",
]
AttributeWord = Literal["superuser", "createdb", "createrole", "replication", "bypassrls", "noinherit"]
_Bounded = Field(max_length=_LONGEST_LIST, fail_fast=True)
PrivilegeWords = Annotated[
    list[Annotated[PrivilegeWord, BeforeValidator(_keyword)]], _Bounded, BeforeValidator(_comma_separated)
]
AttributeWords = Annotated[
    list[Annotated[AttributeWord, BeforeValidator(_keyword)]], _Bounded, BeforeValidator(_comma_separated)
]


class _FileEntry(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class FileMembership(_FileEntry):
    role: StoredName
    admin: bool = False
    inherit: bool | None = Field(None, description="Default: true, unless the member has `noinherit`.")
    set: bool = True


_Membership = Annotated[FileMembership, BeforeValidator(_named_role, json_schema_input_type=str | FileMembership)]


class FileRole(_FileEntry):
    """What is not stated is left as it is."""

    login: bool | None = None
    attributes: AttributeWords | None = None
    member_of: Annotated[list[_Membership], _Bounded, BeforeValidator(_one_or_more)] | None = None


class FilePrivileges(_FileEntry):
    object: ObjectText = Field(examples=["(database)", "sales", "sales.orders", "sales.*", "functions sales.*"])
    tier: Annotated[Tier, BeforeValidator(_keyword)] | None = None
    privileges: PrivilegeWords | None = None
    revoked: PrivilegeWords | None = Field(None, description="What the object's owner has given up.")
    columns: Annotated[list[StoredName], _Bounded, Field(min_length=1), BeforeValidator(_one_or_more)] | None = None
    excepted: Annotated[list[ObjectText], _Bounded, BeforeValidator(_one_or_more)] | None = Field(None, alias="except")
    future: Annotated[
        Annotated[list[StoredName], _Bounded] | None,
        BeforeValidator(_flag_or_names, json_schema_input_type=bool | list[str] | None),
    ] = Field(None, description="Whose later objects a tier or a wildcard covers. Default: all who can create there.")
    grant_option: bool = False
    granted_by: StoredName | None = Field(None, description="Default: the object's owner.")

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        stated = [name for name in ("tier", "privileges", "revoked") if getattr(self, name) is not None]
        if len(stated) != 1:
            raise ValueError("give one of `tier`, `privileges` and `revoked`")
        if self.privileges is None and (self.columns or self.grant_option or self.granted_by):
            raise ValueError("`columns`, `grant_option` and `granted_by` go only with `privileges`")
        return self


class FileDefaultPrivileges(_FileEntry):
    creator: StoredName
    within: ObjectText | None = Field(None, alias="schema", description="Default: anywhere in the database.")
    kind: Annotated[Literal["tables", "sequences", "functions", "types", "schemas"], BeforeValidator(_plural)]
    privileges: PrivilegeWords | None = None
    revoked: PrivilegeWords | None = Field(None, description="Of what PostgreSQL gives the creator or PUBLIC unasked.")
    grant_option: bool = False

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if (self.privileges is None) == (self.revoked is None):
            raise ValueError("give either `privileges` or `revoked`")
        if self.within is not None and (self.kind == "schemas" or self.revoked is not None):
            raise ValueError("`kind: schemas` and `revoked` hold for the whole database, and take no `schema`")
        return self


class PrivilegeFile(_FileEntry):
    """The roles and privileges of one PostgreSQL database."""

    roles: dict[StoredName, FileRole | None] = {}
    owners: dict[ObjectText, StoredName] = {}
    privileges: dict[StoredName, list[FilePrivileges] | None] = {}
    default_privileges: dict[StoredName, list[FileDefaultPrivileges] | None] = {}
    not_expressed: list[str] = Field([], description="Written by an export, for its reader. Applying ignores it.")


def json_schema() -> dict[str, Any]:
    schema = PrivilegeFile.model_json_schema()
    accept_unquoted(schema)
    schema["properties"] = {name: {"anyOf": [each, {"type": "null"}]} for name, each in schema["properties"].items()}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": "Grantline privilege file"}
