"""Reads a connection URL, or a `key=value` string, into libpq's parameters.

No message repeats any of the text, as a slip can put the password anywhere.
"""

import re
from urllib.parse import unquote

PARAMETERS = {
    "application_name": "PGAPPNAME",
    "channel_binding": "PGCHANNELBINDING",
    "client_encoding": None,
    "connect_timeout": "PGCONNECT_TIMEOUT",
    "dbname": "PGDATABASE",
    "fallback_application_name": None,
    "gssdelegation": "PGGSSDELEGATION",
    "gssencmode": "PGGSSENCMODE",
    "gsslib": "PGGSSLIB",
    "host": "PGHOST",
    "hostaddr": "PGHOSTADDR",
    "keepalives": None,
    "keepalives_count": None,
    "keepalives_idle": None,
    "keepalives_interval": None,
    "krbsrvname": "PGKRBSRVNAME",
    "load_balance_hosts": "PGLOADBALANCEHOSTS",
    "max_protocol_version": "PGMAXPROTOCOLVERSION",
    "min_protocol_version": "PGMINPROTOCOLVERSION",
    "oauth_client_id": None,
    "oauth_client_secret": None,
    "oauth_issuer": None,
    "oauth_scope": None,
    "options": "PGOPTIONS",
    "passfile": "PGPASSFILE",
    "password": "PGPASSWORD",
    "port": "PGPORT",
    "replication": None,
    "require_auth": "PGREQUIREAUTH",
    "requirepeer": "PGREQUIREPEER",
    "scram_client_key": None,
    "scram_server_key": None,
    "service": "PGSERVICE",
    "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
    "ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION",
    "sslcert": "PGSSLCERT",
    "sslcertmode": "PGSSLCERTMODE",
    "sslcompression": None,
    "sslcrl": "PGSSLCRL",
    "sslcrldir": "PGSSLCRLDIR",
    "sslkey": "PGSSLKEY",
    "sslkeylogfile": "SSLKEYLOGFILE",
    "sslmode": "PGSSLMODE",
    "sslnegotiation": "PGSSLNEGOTIATION",
    "sslpassword": None,
    "sslrootcert": "PGSSLROOTCERT",
    "sslsni": "PGSSLSNI",
    "target_session_attrs": "PGTARGETSESSIONATTRS",
    "tcp_user_timeout": None,
    "user": "PGUSER",
}
"""Those of PostgreSQL 18, each with the environment variable that it falls back on."""

# SQLAlchemy's spelling, postgresql+asyncpg://, means the same.
_SCHEME = re.compile(r"postgres(?:ql)?(?:\+\w+)?://")
_QUERY_BEGUN = re.compile(rf"\?(?:.*&)?(?:{'|'.join(PARAMETERS)})=")
_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]*))(?::([^:]*))?")
_PAIR = re.compile(r"\s*([\w.]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))", re.DOTALL)
_SSL_WORDS = {"true": "require", "1": "require", "on": "require", "false": "disable", "0": "disable", "off": "disable"}

_FORM = "must look like postgresql://USER:PASSWORD@HOST:PORT/DATABASE, or host=HOST dbname=DATABASE user=USER"
_MALFORMED = "is malformed; percent-encode any @ : / ? or # in a user, a password or a database"


class BadUrl(ValueError):
    """The message goes after the name of the setting or option that gave the URL."""


def parse(text: str) -> dict[str, str]:
    """Only what the text itself says. An empty value says nothing."""
    text = text.strip()
    scheme = _SCHEME.match(text)
    found: dict[str, str] = {}
    for name, value in _url_pairs(text[scheme.end() :]) if scheme else _keyword_pairs(text):
        if re.search("[\0\ud800-\udfff]", name + value):
            raise BadUrl("holds a character that cannot be sent")
        if value:
            found |= _in_libpqs_words(name, value)
    if not all(re.fullmatch(r"\s*[0-9]{0,9}\s*", port) for port in found.get("port", "").split(",")):
        raise BadUrl(f"{_MALFORMED}, and give each port as a number")
    return found


def split_port(host: str) -> tuple[str, str]:
    """asyncpg and SQLAlchemy write a port inside the parameter `host`. A folder or a bare IPv6 address has none."""
    match = None if host.startswith("/") else _HOST_AND_PORT.fullmatch(host)
    return (match[1] or match[2], match[3] or "") if match else (host, "")


def _in_libpqs_words(name: str, value: str) -> dict[str, str]:
    match name:
        case "ssl":
            return {"sslmode": _SSL_WORDS.get(value.lower(), value)}
        case "requiressl":
            return {"sslmode": "require" if value.startswith("1") else "prefer"}
        case "database":
            return {"dbname": value}
        case _:
            return {name: value}


def _keyword_pairs(text: str) -> list[tuple[str, str]]:
    pairs: list[tuple[str, str]] = []
    position = 0
    while position < len(text) or not pairs:
        pair = _PAIR.match(text, position)
        if pair is None:
            raise BadUrl(_FORM)
        if pair[1] not in PARAMETERS and pair[1] != "requiressl":
            raise BadUrl("has a keyword that libpq does not know; put a value that has spaces in single quotes")
        pairs.append((pair[1], re.sub(r"(?s)\\(.)", r"\1", pair[2] or pair[3] or "")))
        position = pair.end()
    return pairs


def _url_pairs(text: str) -> list[tuple[str, str]]:
    login, at, rest = text.partition("@")
    if not at or "/" in login or _QUERY_BEGUN.search(login):
        login, rest = "", text
    if "password=" not in rest:
        rest = re.sub(r"#[^@]*$", "", rest)
    address, _, query = rest.partition("?")
    parameters = [part.partition("=") for part in query.split("&") if part]
    # A part of such a password would be taken for a host or a database, and an error would quote it.
    if "@" in address or any("@" in name or not equals for name, equals, _ in parameters):
        raise BadUrl(_MALFORMED)
    user, _, password = login.partition(":")
    places, _, database = address.partition("/")
    hosts, ports = zip(*map(split_port, places.split(",")), strict=True)
    pairs = [("user", user), ("password", password), ("host", ",".join(hosts)), ("dbname", database)]
    pairs.append(("port", ",".join(ports) if any(ports) else ""))
    for name, _, value in parameters:
        # To libpq a plus is a plus. In a server's setting, a form encoder has written it for a space.
        if (name == "options" or name not in PARAMETERS) and not re.search("%20| ", value):
            value = value.replace("+", " ")
        pairs.append((name, value))
    return [(unquote(name), unquote(value)) for name, value in pairs]
