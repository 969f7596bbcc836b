"""The files in which libpq looks for what a URL leaves out: services, passwords and certificates."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from app.libpq.urls import BadUrl

_PASSWORD_LINE = re.compile(r"((?:[^:\\]|\\.)*):" * 4 + r"((?:[^:\\]|\\.?)*)")


def at_home(name: str) -> Path:
    return Path(os.path.expanduser(f"~/{name}"))


def if_present(file: Path) -> Path | None:
    return file if os.path.exists(file) else None


def service(name: str) -> dict[str, str]:
    files = [Path(os.environ.get("PGSERVICEFILE") or at_home(".pg_service.conf"))]
    if folder := os.environ.get("PGSYSCONFDIR"):
        files.append(Path(folder, "pg_service.conf"))
    for file in files:
        section = None
        found: dict[str, str] = {}
        for line in map(str.strip, _lines(file)):
            if line.startswith("["):
                section = line[1:].partition("]")[0]
            elif section == name and not line.startswith("#"):
                key, _, value = map(str.strip, line.partition("="))
                if value:
                    found.setdefault(key, value)
        if found:
            return found
    raise BadUrl("names a service that the service file does not define")


def password(file: Path, hosts: set[str], port: int, database: str, user: str) -> str:
    """That of the first line that matches. As in libpq, a file that others can read is not used."""
    with suppress(OSError):
        if file.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            return ""
    wanted = (hosts, {str(port)}, {database}, {user})
    for line in _lines(file):
        if not line.startswith("#") and (match := _PASSWORD_LINE.match(line)):
            *fields, found = (re.sub(r"\\(.)", r"\1", field) for field in match.groups())
            if all(field == "*" or field in values for field, values in zip(fields, wanted, strict=True)):
                return found
    return ""


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text("utf-8-sig", "replace").split("\n")
    except OSError:
        return []
