"""What the command is given: a store file with its model, tuples and tests, or a model alone."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from app.errors import InvalidDocument
from app.importers.openfga import dsl, json_model, tuples
from app.importers.openfga.model import AuthorizationModel, Position
from app.importers.openfga.text_files import TextFiles
from app.importers.openfga.validation import validate
from app.importers.openfga.yaml_stream import YamlMapping, YamlStream
from app.policy import limits
from app.policy.faults import reword

_MODEL_CHARACTERS = 4 * 1024 * 1024
_DSL_START = re.compile(r"(model|module|type)(\s+[^:\s].*)?")


class _Written(BaseModel):
    """A mapping of a store file. An unknown key is a fault, as a misspelt one would drop tuples or tests."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    position: Position

    @model_validator(mode="before")
    @classmethod
    def _placed(cls, value: Any) -> Any:
        if not isinstance(value, YamlMapping):
            return value
        return {key: inner for key, inner in value.items() if inner is not None} | {"position": value.position}


def _tuple_keys(value: Any) -> Any:
    return value.get("tuple_keys", value) if isinstance(value, dict) else value


_Names = Annotated[list[str], BeforeValidator(lambda names: names or [])]


class _Question(_Written):
    context: dict[str, Any] = {}
    contextual_tuples: Annotated[list[Any], BeforeValidator(_tuple_keys)] = []


class CheckAssertions(_Question):
    user: str | None = None
    users: list[str] = []
    object: str | None = None
    objects: list[str] = []
    assertions: dict[str, bool] = {}


class ObjectsAssertions(_Question):
    user: str
    type: str
    assertions: dict[str, _Names] = {}


class _UserFilter(_Written):
    type: str
    relation: str = ""


class _ExpectedUsers(_Written):
    users: list[str] = []


class UsersAssertions(_Question):
    object: str
    user_filter: list[_UserFilter] = Field(min_length=1, max_length=1)
    assertions: dict[str, _ExpectedUsers | None] = {}


class _WithTuples(_Written):
    name: str = ""
    description: str = ""
    tuples: list[Any] = []
    tuple_file: str = ""
    tuple_files: list[str] = []


class StoreTest(_WithTuples):
    check: list[CheckAssertions] = []
    list_objects: list[ObjectsAssertions] = []
    list_users: list[UsersAssertions] = []


class _StoreFile(_WithTuples):
    model: str = ""
    model_file: str = ""
    tests: list[StoreTest] = []


class _Modules(_Written):
    schema_: str = Field(alias="schema")
    contents: list[str] = Field(min_length=1)


_KEYS = {
    key
    for shape in (_StoreFile, StoreTest, CheckAssertions, ObjectsAssertions, UsersAssertions, _Modules)
    for key in shape.model_fields.keys() - {"position", "schema_"}
}


def _refusal(root: YamlMapping, error: ValidationError) -> InvalidDocument:
    faults = []
    for each in error.errors(include_input=False)[: limits.FAULTS_LISTED]:
        node: Any = root
        position = root.position
        for step in each["loc"]:
            if isinstance(node, YamlMapping) and step in node:
                position, node = node.at(str(step)), node[str(step)]
            elif isinstance(node, list) and isinstance(step, int):
                node = node[step]
                position = getattr(node, "position", position)
        faults.append(position.fault(str(reword(each, _KEYS))))
    return InvalidDocument(faults)


def _beside(position: Position, name: str) -> Path:
    """A file that another one names, perhaps with Windows's backslashes."""
    return Path(position.file).parent / (PureWindowsPath(name).as_posix() if "\\" in name else name)


@dataclass
class OpenFgaStore:
    files: TextFiles
    model: AuthorizationModel
    tuple_files: list[tuple[Path, Position | None]] = field(default_factory=list)
    """Each with the place that names it."""
    tests: list[StoreTest] = field(default_factory=list)
    inline: Path | None = None
    """The store file, if it lists tuples itself."""

    def tuples(self) -> Iterator[tuple[Position, Any]]:
        if self.inline:
            yield from YamlStream(self.files.lines(self.inline), Position(str(self.inline))).items()
        for path, named_at in self.tuple_files:
            yield from tuples.read(self.files, path, named_at)

    def tuples_of(self, test: StoreTest) -> Iterator[tuple[Position, Any]]:
        yield from placed(test.tuples, test.position)
        for name in filter(None, (test.tuple_file, *test.tuple_files)):
            yield from tuples.read(self.files, _beside(test.position, name), test.position)


def placed(items: list[Any], around: Position) -> Iterator[tuple[Position, Any]]:
    return ((getattr(item, "position", around), item) for item in items)


def _model_text(lines: Iterable[str], start: Position) -> dsl.ModelText:
    text, size = [], 0
    for line in lines:
        text.append(line)
        if (size := size + len(line)) > _MODEL_CHARACTERS:
            raise start.refusal("a model is at most 4 MiB")
    return dsl.ModelText("".join(text), start)


def _modules(files: TextFiles, root: YamlMapping) -> AuthorizationModel:
    try:
        listed = _Modules.model_validate(root)
    except ValidationError as error:
        raise _refusal(root, error) from None
    position = root.at("contents")
    if listed.schema_ != "1.2":
        raise root.at("schema").refusal(f"modules need the schema version 1.2, and this is {listed.schema_}")
    for name in listed.contents:
        path = PureWindowsPath(name)
        if path.suffix != ".fga" or path.anchor or ".." in path.parts:
            raise position.refusal(f"a module is a .fga file in this folder or below it, and {name!r} is not")
    paths = [_beside(position, name) for name in listed.contents]
    return dsl.combine((_model_text(files.lines(path, position), Position(str(path))) for path in paths), modular=True)


def _model_in(files: TextFiles, root: YamlMapping | None, start: Position) -> AuthorizationModel:
    if root is not None and not json_model.KEYS.isdisjoint(root):
        return json_model.read(root)
    if root is not None and "contents" in root:
        return _modules(files, root)
    raise start.refusal("there is no model here; give a store file or a model, and any file of tuples with --tuples")


def _read_file(files: TextFiles, path: Path, named_at: Position | None) -> AuthorizationModel | YamlMapping | None:
    start = Position(str(path))
    if _DSL_START.fullmatch(files.first_line(path, named_at)) or path.suffix.lower() == ".fga":
        return dsl.combine([_model_text(files.lines(path), start)], modular=False)
    return YamlStream(files.lines(path), start).read_root()


def _model_of(files: TextFiles, store: _StoreFile, root: YamlMapping) -> AuthorizationModel:
    if bool(store.model) == bool(store.model_file):
        raise root.position.refusal("a store file has either `model` or `model_file`")
    start = root.at("model" if store.model else "model_file")
    if store.model_file:
        found = _read_file(files, _beside(start, store.model_file), start)
    elif store.model.lstrip().startswith("{"):
        found = YamlStream([store.model], start).read_root()
    else:
        found = dsl.combine([_model_text([store.model], start)], modular=False)
    return found if isinstance(found, AuthorizationModel) else _model_in(files, found, start)


def read(files: TextFiles, path: Path, more_tuples: Iterable[Path] = ()) -> OpenFgaStore:
    """All but the tuples, which are read as they are needed."""
    start, found = Position(str(path)), _read_file(files, path, None)
    if isinstance(found, AuthorizationModel):
        result = OpenFgaStore(files, found)
    elif found is None or not found.keys() & {"model", "model_file"}:
        result = OpenFgaStore(files, _model_in(files, found, start))
    else:
        try:
            store = _StoreFile.model_validate(found)
        except ValidationError as error:
            raise _refusal(found, error) from None
        at = found.at("tuple_file" if store.tuple_file else "tuple_files")
        result = OpenFgaStore(files, _model_of(files, store, found), tests=store.tests)
        result.tuple_files += ((_beside(at, name), at) for name in (store.tuple_file, *store.tuple_files) if name)
        result.inline = path if "tuples" in found else None
    validate(result.model, start)
    result.tuple_files += ((each, None) for each in more_tuples)
    return result
