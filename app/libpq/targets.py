"""What a URL means: where to connect and how, with libpq's defaults. What cannot be honoured is refused by name."""

import getpass
import ipaddress
import os
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from app.libpq import files
from app.libpq.tls import SSL_MODES, Tls
from app.libpq.urls import PARAMETERS, BadUrl, parse, split_port

_SOCKET_FOLDERS = ("/run/postgresql", "/var/run/postgresql", "/tmp", "/private/tmp")
_TLS_VERSIONS = {f"tlsv1{minor}": f"TLSv1{minor.replace('.', '_')}" for minor in ("", ".1", ".2", ".3")}
_KEEPALIVES = ("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout")

# asyncpg lacks what the other values of these parameters ask for.
_HONOURED: dict[str, tuple[str, ...]] = {
    "channel_binding": ("disable", "prefer"),
    "gssdelegation": ("0",),
    "gssencmode": ("disable", "prefer"),
    "min_protocol_version": ("3.0",),
    "oauth_client_id": (),
    "oauth_client_secret": (),
    "oauth_issuer": (),
    "oauth_scope": (),
    "replication": ("0", "false", "no", "off"),
    "require_auth": (),
    "scram_client_key": (),
    "scram_server_key": (),
    "sslcertmode": ("disable", "allow"),
}
_CHOICES = {
    "gsslib": ("gssapi", "sspi"),
    "load_balance_hosts": ("disable", "random"),
    "max_protocol_version": ("3.0", "3.2", "latest"),
    "sslmode": SSL_MODES,
    "sslnegotiation": ("postgres", "direct"),
    "target_session_attrs": ("any", "primary", "read-write", "standby", "read-only", "prefer-standby"),
}


@dataclass(frozen=True, slots=True)
class TargetHost:
    """`name` may be the folder of a Unix socket. Where there is an `address`, the name is not looked up."""

    name: str
    port: int
    password: str = field(default="", repr=False)
    address: str = ""

    @property
    def socket(self) -> str | None:
        if self.address or not self.name.startswith("/"):
            return None
        return self.name if ".s.PGSQL." in self.name else os.path.join(self.name, f".s.PGSQL.{self.port}")


@dataclass(frozen=True, slots=True)
class ConnectionTarget:
    hosts: tuple[TargetHost, ...]
    database: str
    user: str
    tls: Tls
    connect_seconds: float | None = None
    """For each address. With None, only the caller's deadline holds."""
    session: str = "any"
    """libpq's `target_session_attrs`."""
    shuffle: bool = False
    settings: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    """Sent to the server at startup. A parameter that libpq does not know is one of these, as in asyncpg."""
    keepalives: tuple[tuple[str, int], ...] = ()
    krbsrvname: str = "postgres"


def read_target(url: str) -> ConnectionTarget:
    """The URL outranks its service, and that outranks the PG* variables."""
    given = parse(url)
    if service := given.get("service") or os.environ.get("PGSERVICE"):
        given = files.service(service) | given
    given = {name: value for name, key in PARAMETERS.items() if key and (value := os.environ.get(key))} | given
    _check_choices(given)
    user = given.get("user") or _system_user()
    database = given.get("dbname", user)
    hosts = _hosts(given, database, user)
    if "requirepeer" in given and any(host.socket for host in hosts):
        raise BadUrl("has requirepeer, which Grantline cannot honour; leave it out")
    settings = {name.lower(): value for name, value in given.items() if name not in PARAMETERS or name == "options"}
    if application := given.get("application_name") or given.get("fallback_application_name"):
        settings["application_name"] = application
    seconds = _number(given, "connect_timeout") if "connect_timeout" in given else 0
    return ConnectionTarget(
        hosts,
        database,
        user,
        _tls(given),
        connect_seconds=seconds or None,
        session=given.get("target_session_attrs", "any").replace("_", "-"),
        shuffle=given.get("load_balance_hosts") == "random",
        settings=tuple(settings.items()),
        keepalives=tuple((name, _number(given, name)) for name in _KEEPALIVES if name in given),
        krbsrvname=given.get("krbsrvname", "postgres"),
    )


def _check_choices(given: Mapping[str, str]) -> None:
    for name, values in _HONOURED.items():
        if name in given and given[name].lower() not in values:
            remedy = f"set it to {' or '.join(values)}" if values else "leave it out"
            raise BadUrl(f"has a value of {name} that Grantline cannot honour; {remedy}")
    for name, values in _CHOICES.items():
        if name in given and given[name].replace("_", "-") not in values:
            raise BadUrl(f"has a wrong {name}; it must be one of {', '.join(values)}")


def _number(given: Mapping[str, str], name: str) -> int:
    if not re.fullmatch(r"\s*[-+]?[0-9]{1,9}\s*", given[name]):
        raise BadUrl(f"has a wrong {name}; it must be a whole number")
    return max(0, int(given[name]))


def _system_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise BadUrl("names no user") from None


def _hosts(given: Mapping[str, str], database: str, user: str) -> tuple[TargetHost, ...]:
    names, addresses, ports = (given.get(name, "").split(",") for name in ("host", "hostaddr", "port"))
    count = max(len(names), len(addresses))
    names, addresses = (each * count if each == [""] else each for each in (names, addresses))
    ports = ports * count if len(ports) == 1 else ports
    if not len(names) == len(addresses) == len(ports):
        raise BadUrl("must list as many of host as of hostaddr, and one port or one for each")
    passfile = Path(given.get("passfile") or files.at_home(".pgpass"))
    hosts = []
    for written, address, port_text in zip(names, addresses, ports, strict=True):
        name, own_port = split_port(written)
        port_text = own_port or port_text.strip() or "5432"
        if not re.fullmatch("[0-9]{1,5}", port_text) or not 0 < (port := int(port_text)) < 65536:
            raise BadUrl("has a wrong port; a port is at least 1 and at most 65535")
        if address and not _is_address(address):
            raise BadUrl("has a wrong hostaddr; it must be an IP address")
        if name.startswith("@"):
            raise BadUrl("has an abstract socket as its host, which Grantline cannot honour; name a socket's folder")
        name = name or address or _local_host(port)
        known_as = {name, "localhost"} if name.startswith("/") else {name}
        password = given.get("password") or files.password(passfile, known_as, port, database, user)
        hosts.append(TargetHost(name, port, password, address))
    return tuple(hosts)


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _local_host(port: int) -> str:
    """Each build of libpq has a default folder of its own."""
    return next((folder for folder in _SOCKET_FOLDERS if os.path.exists(f"{folder}/.s.PGSQL.{port}")), "localhost")


def _tls(given: Mapping[str, str]) -> Tls:
    def file(name: str, default: str) -> Path | None:
        return Path(given[name]) if name in given else files.if_present(files.at_home(f".postgresql/{default}"))

    system = given.get("sslrootcert") == "system"
    mode = given.get("sslmode", "verify-full" if system else "prefer").replace("_", "-")
    if system and mode != "verify-full":
        raise BadUrl("has sslrootcert=system, which needs sslmode=verify-full: anyone can get a public certificate")
    direct = given.get("sslnegotiation") == "direct"
    if direct and mode in ("disable", "allow", "prefer"):
        raise BadUrl("has sslnegotiation=direct, which needs sslmode=require or stronger")
    sni = given.get("sslsni", "1").startswith("1")
    if not sni and mode == "verify-full":
        raise BadUrl("has sslsni=0, which Grantline cannot honour with sslmode=verify-full; leave it out")
    cert = None if given.get("sslcertmode") == "disable" else file("sslcert", "postgresql.crt")
    return Tls(
        mode,
        root=None if system else file("sslrootcert", "root.crt"),
        cert=cert and files.if_present(cert),
        key=file("sslkey", "postgresql.key"),
        key_password=given.get("sslpassword", ""),
        crl=None if system and "sslcrl" not in given else file("sslcrl", "root.crl"),
        crl_folder=Path(given["sslcrldir"]) if "sslcrldir" in given else None,
        oldest=_tls_version(given, "ssl_min_protocol_version", ssl.TLSVersion.TLSv1_2),
        newest=_tls_version(given, "ssl_max_protocol_version", ssl.TLSVersion.MAXIMUM_SUPPORTED),
        direct=direct,
        sni=sni,
        key_log=given.get("sslkeylogfile"),
    )


def _tls_version(given: Mapping[str, str], name: str, default: ssl.TLSVersion) -> ssl.TLSVersion:
    if name not in given:
        return default
    if (version := _TLS_VERSIONS.get(given[name].lower().replace("_", "."))) is None:
        raise BadUrl(f"has a wrong {name}; it must be TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3")
    return ssl.TLSVersion[version]
