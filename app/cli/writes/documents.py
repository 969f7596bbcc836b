"""`grantline apply`, `export` and `schema`."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import files
from app.cli.remote import Remote, TokenOption, Url
from app.cli.text import say, say_document, say_json
from app.errors import TooLarge
from app.policy import limits
from app.policy.document.encoding import decode
from app.policy.document.schema import json_schema


class Format(StrEnum):
    YAML = "yaml"
    JSON = "json"


File = Annotated[Path, typer.Argument(help="A YAML or JSON document, or - for standard input.")]
Prune = Annotated[bool, typer.Option("--prune", help="Also remove policy entries that it doesn't name.")]
Detach = Annotated[bool, typer.Option("--detach", help="Let `remove` take along grants that would refuse it.")]
Restore = Annotated[bool, typer.Option("--restore", help="For an export: keep anonymous's roles and lift size limits.")]


def send(remote: Remote, route: str, file: Path, encoding: str | None, **options: object) -> Any:
    """Post a file to a route that takes a document."""
    return remote.call("POST", route, **upload(file, encoding, **options)).json()


def upload(file: Path, encoding: str | None, **options: object) -> dict[str, Any]:
    """The parts of a request that carries the file. Options that are None are left out."""
    data = files.read(file)
    if len(data) > limits.DOCUMENT_BYTES:
        raise TooLarge(f"{file} is larger than the limit of 64 MiB")
    # A file's name may hold bytes and control characters that a query can't.
    label = "".join(char if char.isprintable() else "?" for char in str(file)[-200:])
    params = {name: value for name, value in options.items() if value is not None} | {"file": label}
    content = decode(data, str(file), encoding).encode()
    return {"content": content, "content_type": "application/yaml", "params": params}


def counts(answer: dict[str, Any]) -> Iterator[str]:
    for kind, counted in answer["changes"].items():
        yield f"{kind}: {', '.join(f'{count:,} {what}' for what, count in counted.items())}"


def apply(
    file: File,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and count the changes, but make none.")] = False,
    prune: Prune = False,
    restore: Restore = False,
    detach: Detach = False,
    revision: Annotated[int | None, typer.Option(min=0, help="Refuse unless the store is at this revision.")] = None,
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Apply a document to a running service, as one transaction."""
    options = {"dry_run": dry_run, "prune": prune, "restore": restore, "revision": revision, "detach": detach or None}
    answer = send(Remote(url, token), "/apply", file, encoding, **options)
    say(*counts(answer))
    outcome = "Nothing to change" if not answer["changes"] else "Dry run: nothing was changed" if dry_run else "Applied"
    say(f"{outcome}. The revision is {answer['revision']}.")


def schema() -> None:
    """Print the document's JSON Schema, for editors."""
    say_json(json_schema(), indent=2)


def export(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")] = None,
    form: Annotated[Format | None, typer.Option("--format", help="Default: by the output's name, else yaml.")] = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Write the policy and the facts of a running service as one document."""
    form = form or (Format.JSON if output and output.suffix.lower() == ".json" else Format.YAML)
    content = Remote(url, token).call("GET", "/export", params={"format": form.value}).content
    if output is None:
        say_document(content)
    else:
        files.write_whole(output, content)
