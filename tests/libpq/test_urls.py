"""What a URL means. PostgreSQL's own libpq says which parameters there are."""

import ctypes
import itertools
from pathlib import Path

import pytest

from app.libpq.targets import TargetHost, read_target
from app.libpq.urls import PARAMETERS, BadUrl, parse
from app.store.embedded import bundled_binaries


@pytest.fixture(autouse=True)
def _no_defaults(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in filter(None, PARAMETERS.values()):
        monkeypatch.delenv(name, raising=False)


class Option(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_char_p) for name in ("keyword", "variable", "compiled", "value", "label", "shown")),
        ("size", ctypes.c_int),
    )


def by_libpq(text):
    found = sorted((bundled_binaries().parent / "lib").glob("libpq.*5*"))
    if not found:
        pytest.skip("the bundled PostgreSQL has no shared libpq")
    read = ctypes.CDLL(str(found[0])).PQconninfoParse
    read.restype = ctypes.POINTER(Option)
    options = read(text.encode(), None)
    listed = itertools.takewhile(lambda option: option.keyword, map(options.__getitem__, itertools.count()))
    return {option.keyword.decode(): (option.value or b"").decode() for option in listed}


def test_every_parameter_of_libpq_is_known():
    assert set(by_libpq("")) == set(PARAMETERS)


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://",
        "postgres://u:p%40ss@h:5433/d%20b",
        "postgresql://u:a?b#c[d:e+f@h/d",
        "postgresql://u:p@:5433/d?host=/var/run/x",
        "postgresql://u@%2Fvar%2Frun%2Fx:5433/d",
        "postgresql://u@a:1,[::1]:2,c/d",
        "postgresql://u@h:1/d?host=other&port=2&user=v@w&dbname=e&password=a+b#c",
        "postgresql://h/d?options=-c%20TimeZone%3DUTC+3&ssl=true&",
        "postgresql://h/d?requiressl=1",
        "host=h port = 5433 dbname='a b' password='it\\'s \\\\' user=x\\ y sslmode=''",
    ],
)
def test_it_is_read_as_libpq_reads_it(text):
    assert parse(text) == {name: value for name, value in by_libpq(text).items() if value}


def test_the_spellings_of_asyncpg_and_sqlalchemy():
    url = " postgresql+asyncpg://u:p@?host=h:5433&database=d&ssl=require&search_path=a,+b&options=-c+jit%3Doff#x\n"
    target = read_target(url)
    assert (target.hosts, target.database, target.tls.mode) == ((TargetHost("h", 5433, "p"),), "d", "require")
    assert dict(target.settings) == {"search_path": "a, b", "options": "-c jit=off"}


def test_the_url_outranks_its_service_and_that_the_environment(monkeypatch, tmp_path):
    (tmp_path / ".pg_service.conf").write_text("[other]\nhost=no\n[mine]\n# a note\nhost=a,b\nuser=no\nport=1,2\n")
    (passwords := tmp_path / ".pgpass").write_text("a:9:*:*:no\na:1:d:u:first\\:one\n*:*:*:u:second\n")
    passwords.chmod(0o600)
    monkeypatch.setenv("PGHOST", "no")
    monkeypatch.setenv("PGDATABASE", "d")
    assert read_target("service=mine user=u").hosts == (TargetHost("a", 1, "first:one"), TargetHost("b", 2, "second"))
    passwords.chmod(0o644)
    assert read_target("service=mine user=u").hosts[0].password == ""


def test_system_roots_mean_full_verification():
    tls = read_target("postgresql://u@h/d?sslrootcert=system").tls
    assert (tls.mode, tls.root) == ("verify-full", None)
    assert read_target("postgresql://u@h/d?sslrootcert=ca.pem").tls.root == Path("ca.pem")


@pytest.mark.parametrize(
    "query",
    [
        "channel_binding=require",
        "gssencmode=require",
        "require_auth=hunter2",
        "sslcertmode=require",
        "oauth_client_secret=hunter2",
        "scram_client_key=hunter2",
        "min_protocol_version=3.2",
        "replication=database",
        "requirepeer=hunter2&host=/tmp",
        "sslmode=hunter2",
        "sslrootcert=system&sslmode=require",
        "sslnegotiation=direct",
        "connect_timeout=hunter2",
        "hostaddr=hunter2",
        "port=1,2",
        "port=0",
        "service=hunter2",
        "ssl_min_protocol_version=hunter2",
    ],
)
def test_a_refusal_names_the_parameter_and_no_value(query):
    with pytest.raises(BadUrl, match=query.partition("=")[0]) as refusal:
        read_target(f"postgresql://u:hunter2@h/d?{query}")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["postgresql://u:a@hunter2@h/d", "postgresql://u:hunter2/x@h/d", "password=a hunter2=b", "hunter2", "user='a"],
)
def test_a_slip_shows_no_password(text):
    with pytest.raises(BadUrl) as refusal:
        read_target(text)
    assert "hunter2" not in str(refusal.value)
