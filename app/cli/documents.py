"""`grantline apply` and `grantline export`."""

import sys
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli import files
from app.cli.remote import Remote, Token, Url
from app.errors import InvalidRequest, TooLarge
from app.policy import limits
from app.policy.encoding import decode


class Format(StrEnum):
    YAML = "yaml"
    JSON = "json"


def apply(
    file: Annotated[Path, typer.Argument(help="A YAML or JSON document, or - for standard input.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and count the changes, but make none.")] = False,
    prune: Annotated[bool, typer.Option("--prune", help="Also remove policy entries that it doesn't name.")] = False,
    restore: Annotated[bool, typer.Option("--restore", help="Let a read-only anonymous keep its roles.")] = False,
    encoding: files.Encoding = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Apply a document to a running service, as one transaction."""
    data = files.read(file)
    if len(data) > limits.DOCUMENT_BYTES:
        raise TooLarge(f"{file} is larger than the limit of 64 MiB")
    # A file's name may hold bytes and control characters that a query can't.
    label = "".join(char if char.isprintable() else "?" for char in str(file)[-200:])
    options = {"dry_run": dry_run, "prune": prune, "restore": restore, "file": label}
    content = decode(data, str(file), encoding).encode()
    answer = (
        Remote(url, token)
        .call("POST", "/apply", content=content, content_type="application/yaml", params=options)
        .json()
    )
    for kind, counts in answer["changes"].items():
        print(f"{kind}: {', '.join(f'{count:,} {what}' for what, count in counts.items())}")
    outcome = "Nothing to change" if not answer["changes"] else "Dry run: nothing was changed" if dry_run else "Applied"
    print(f"{outcome}. The revision is {answer['revision']}.")


def export(
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")] = None,
    form: Annotated[Format | None, typer.Option("--format", help="Default: by the output's name, else yaml.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Write the policy and the facts of a running service as one document."""
    form = form or (Format.JSON if output and output.suffix.lower() == ".json" else Format.YAML)
    content = Remote(url, token).call("GET", "/export", params={"format": form.value}).content
    if output is None:
        sys.stdout.buffer.write(content)
    else:
        write_whole(output, content)


def write_whole(path: Path, content: bytes) -> None:
    """An earlier file of that name is replaced only once the new one is complete."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)  # A pipe or a device can't be replaced.
            return
        target = path.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".grantline-") as folder:
            partial = Path(folder, target.name)
            partial.write_bytes(content)
            if target.exists():
                partial.chmod(target.stat().st_mode)
            partial.replace(target)
    except OSError as error:
        raise InvalidRequest(f"{path}: {error.strerror}") from None
