"""The routes that every kind of named entry has: list, get, put, patch and delete.

A `Collection` says how its kind differs. Its filters and options are dependencies, so each shows its own query
parameters in the OpenAPI document.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Path, Query
from pydantic import BaseModel, Field, create_model

from app.errors import InvalidRequest
from app.policy.document.models import ENTRY_MODELS, Entry
from app.policy.names import PlainName
from app.routers.dependencies import Service, SignedIn, holding
from app.routers.large_answers import large_json
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfMatch, IfNoneMatch, Paged, PageLimit, Written
from app.services.callers import Caller
from app.services.reads import entry_reads
from app.services.writes import entry_writes

Parameters = Callable[..., Awaitable[dict[str, Any]]]
NameSearch = Annotated[PlainName | None, Query(description="A part of the name, in either letter case.")]

TAGGED: dict[int | str, dict[str, Any]] = {
    200: {"headers": {"ETag": {"description": "To send back as `If-Match`.", "schema": {"type": "string"}}}}
}


async def _nothing() -> dict[str, Any]:
    return {}


def _annotated(shape: Any, parameter: Any) -> Any:
    return Annotated[shape, parameter]


@dataclass(frozen=True)
class Collection:
    kind: str
    name_type: Any
    example_name: str
    example: Entry
    put_text: str
    delete_text: str
    filters: Parameters = _nothing
    put_options: Parameters = _nothing
    delete_options: Parameters = _nothing
    patch_text: str | None = None
    """Only a kind that has one can be patched."""
    convertor: str = "segment"
    readers: tuple[Callable[..., Any], Callable[..., Any]] | None = None
    """The routes that list and get, for a kind that not only auditors read."""

    @property
    def noun(self) -> str:
        return self.kind[:-1].replace("_", " ")

    def add_to(self, router: APIRouter) -> None:
        key, one = entry_reads.key_field(self.kind), self.kind[:-1]
        base = f"/{self.kind.replace('_', '-')}"
        path = f"{base}/{{{key}:{self.convertor}}}"
        entry_model = ENTRY_MODELS[self.kind]
        key_field: dict[str, Any] = {key: (str | None, Field(None, description="In a body: optional, as in the path."))}
        model = create_model(f"Named{entry_model.__name__}", __base__=entry_model, **key_field)
        name = _annotated(self.name_type, Path(alias=key, examples=[self.example_name]))
        body = _annotated(model, Body(examples=[self.example]))
        reader = _annotated(Caller, Depends(holding(*entry_reads.readers_of(self.kind))))
        shown: dict[str, Any] = {"response_model_exclude_unset": True}

        list_entries, get_entry = self.readers or (self._list(reader), self._get(name, reader))
        page = Paged.__class_getitem__(model)
        text = f"The {self.noun}s, in the order of their {key}s."
        router.get(base, name=f"list_{self.kind}", description=text, response_model=page, **shown)(list_entries)
        text, responses = f"One {self.noun}, as it can be put back, with its `ETag`.", TAGGED | documented(404)
        router.get(path, name=f"get_{one}", description=text, response_model=model, responses=responses, **shown)(
            get_entry
        )
        refusals = documented(409, 412)
        router.put(path, name=f"put_{one}", description=self.put_text, responses=refusals)(self._put(name, body))
        if self.patch_text:
            router.patch(path, name=f"patch_{one}", description=self.patch_text, responses=documented(404) | refusals)(
                self._put(name, body, create=False)
            )
        router.delete(path, name=f"delete_{one}", description=self.delete_text, responses=refusals)(self._delete(name))

    def _list(self, reader: Any) -> Callable[..., Any]:
        async def list_entries(
            caller: reader,
            runtime: Service,
            only: Annotated[dict[str, Any], Depends(self.filters)],
            search: NameSearch = None,
            limit: PageLimit = DEFAULT_LIMIT,
            cursor: Cursor = None,
        ) -> Any:
            page = await entry_reads.list_entries(runtime, caller, self.kind, limit, cursor, search, **only)
            return await large_json(page._asdict())

        return list_entries

    def _get(self, name_type: Any, reader: Any) -> Callable[..., Any]:
        async def get_entry(name: name_type, caller: reader, runtime: Service) -> Any:
            entry, tag = await entry_reads.get_entry(runtime, caller, self.kind, name)
            return await large_json(entry, {"ETag": tag})

        return get_entry

    def _put(self, name_type: Any, body_type: Any, *, create: bool = True) -> Callable[..., Any]:
        async def put_entry(
            name: name_type,
            body: body_type,
            caller: SignedIn,
            runtime: Service,
            options: Annotated[dict[str, Any], Depends(self.put_options)],
            if_match: IfMatch = None,
            if_none_match: IfNoneMatch = None,
        ) -> Written:
            fields = self._fields(name, body)
            revision = await entry_writes.put_entry(
                runtime,
                caller,
                self.kind,
                name,
                fields,
                if_match,
                if_none_match=if_none_match,
                create=create,
                **options,
            )
            return Written(revision=revision)

        return put_entry

    def _fields(self, name: str, body: BaseModel) -> Entry:
        key, fields = entry_reads.key_field(self.kind), body.model_dump(exclude_unset=True)
        if fields.pop(key, None) not in (None, name):
            way = "PATCH renames a role" if self.kind == "roles" else f"a {self.noun} cannot be renamed"
            raise InvalidRequest(f"`{key}` differs from the one in the path, and {way}")
        return fields

    def _delete(self, name_type: Any) -> Callable[..., Any]:
        async def delete_entry(
            name: name_type,
            caller: SignedIn,
            runtime: Service,
            options: Annotated[dict[str, Any], Depends(self.delete_options)],
            if_match: IfMatch = None,
        ) -> Written:
            return Written(
                revision=await entry_writes.remove_entry(runtime, caller, self.kind, name, if_match, **options)
            )

        return delete_entry
