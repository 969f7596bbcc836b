"""The embedded server, with real processes and real signals."""

import asyncio
import os
import pwd
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import asyncpg
import platformdirs
import pytest

import app
from app.errors import CannotStart
from app.store.embedded import DataDirInUse, EmbeddedServer, bundled_binaries, stored_secret
from app.store.embedded.binaries import copy_for_everyone
from tests.servers import available_majors, postgres_server

ROOT = Path(app.__file__).parent.parent

# Stands in for `grantline serve`: on Ctrl-C it drains, that is, keeps the server until its input ends.
OWNER = """
import sys
from pathlib import Path
from app.store.embedded import EmbeddedServer

binaries = Path(sys.argv[2]) if sys.argv[2:] else None
with EmbeddedServer(Path(sys.argv[1]), binaries=binaries, durable=False) as server:
    try:
        print(server.pid, server.url(), flush=True)
        sys.stdin.read()
    except KeyboardInterrupt:
        print("draining", flush=True)
        sys.stdin.read()
"""


def query(url, sql):
    async def ask():
        connection = await asyncpg.connect(url, timeout=30)
        try:
            return await connection.fetchval(sql)
        finally:
            await connection.close()

    # A thread of its own leaves alone the event loop that the asynchronous tests share.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, ask()).result()


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def is_running(pid):
    # A container may have nothing that reaps an orphan, so a zombie counts as ended.
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
    except OSError:
        return subprocess.call(["/bin/sh", "-c", f"kill -0 {pid}"], stderr=subprocess.DEVNULL) == 0


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@contextmanager
def owner_process(*arguments, python=sys.executable, cwd=ROOT, **options):
    with subprocess.Popen(
        [python, "-c", OWNER, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=cwd,
        start_new_session=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    ) as process:
        try:
            yield process
        except BaseException:
            process.kill()
            raise


def announced(owner):
    pid, url = owner.stdout.readline().split()
    return int(pid), url


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    """A stopped cluster with one table. It is not of the newest version, which every reopening must notice."""
    folder = tmp_path_factory.mktemp("kept")
    with EmbeddedServer(folder, binaries=bundled_binaries(16), durable=False) as server:
        query(server.url(), "CREATE TABLE kept AS SELECT 'Zoë' AS name")
    return folder


def assert_reopens(data_dir):
    with EmbeddedServer(data_dir, durable=False) as server:
        assert query(server.url(), "SELECT name FROM kept") == "Zoë"


@pytest.mark.parametrize("major", available_majors())
def test_each_version_serves_its_socket_and_its_port(major):
    with postgres_server(major) as server:
        pid = server.pid
        over_tcp = f"postgresql://{server.user}:{server.password}@127.0.0.1:{server.port}/postgres"
        assert int(query(server.url(), "SHOW server_version_num")) // 10_000 == major
        assert query(over_tcp, "SHOW server_encoding") == "UTF8"
        assert is_running(pid)
    assert not is_running(pid)
    assert not server.data_dir.exists()
    assert not Path(server.host).parent.exists()


def test_a_restart_keeps_the_data_the_address_and_the_password(data_dir):
    server = EmbeddedServer(data_dir)
    with server:
        url = server.url()
        query(url, "CREATE TABLE before_restart AS SELECT 7 AS number")
    with server:
        assert query(url, "SELECT number FROM before_restart") == 7
        assert query(url, "SHOW fsync") == "on"


def test_only_the_holder_of_a_password_gets_in(data_dir):
    with EmbeddedServer(data_dir, durable=False) as server:
        assert query(server.url(), "SHOW listen_addresses") == ""
        assert query(server.url(), "SELECT array_agg(DISTINCT auth_method) FROM pg_hba_file_rules") == ["scram-sha-256"]
        assert mode(Path(server.host)) == 0o700
        assert mode(data_dir / "postgres" / "password") == 0o600
        with pytest.raises(asyncpg.InvalidPasswordError):
            query(server.url(password="wrong"), "SELECT 1")
        assert server.password not in server.url(user="someone")


def test_the_url_carries_any_name_and_the_log_no_password(data_dir):
    create_role = """CREATE ROLE "é @:/" LOGIN PASSWORD 'p@ss/w?rd#%'"""
    with EmbeddedServer(data_dir, durable=False) as server:
        query(server.url(), create_role)
        query(server.url(), 'CREATE DATABASE "a b?"')
        url = server.url("a b?", "é @:/", "p@ss/w?rd#%")
        assert query(url, "SELECT current_user || current_database()") == "é @:/a b?"
        with pytest.raises(asyncpg.DuplicateObjectError):
            query(server.url(), create_role)
    log = (data_dir / "postgres" / "server.log").read_text(encoding="utf-8")
    assert "already exists" in log
    assert "p@ss" not in log


def test_a_second_start_is_refused_and_harms_nothing(data_dir, tmp_path):
    (tmp_path / "alias").symlink_to(data_dir)
    with EmbeddedServer(data_dir, durable=False) as server:
        with pytest.raises(DataDirInUse, match=f"in use by another Grantline .process {os.getpid()}") as refusal:
            EmbeddedServer(tmp_path / "alias").start()
        assert refusal.value.code == "data_dir_in_use"
        assert query(server.url(), "SELECT 1") == 1


def test_the_server_outlives_the_thread_that_started_it(data_dir):
    server = EmbeddedServer(data_dir, durable=False)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(server.start).result()
    try:
        assert query(server.url(), "SELECT 1 FROM pg_sleep(0.3)") == 1
    finally:
        server.stop()


def test_ctrl_c_reaches_postgres_only_after_the_owner_has_drained(data_dir):
    with owner_process(data_dir) as owner:
        pid, url = announced(owner)
        os.killpg(owner.pid, signal.SIGINT)
        assert owner.stdout.readline() == "draining\n"
        assert query(url, "SELECT 1 FROM pg_sleep(0.3)") == 1
    assert owner.returncode == 0
    assert not is_running(pid)


def test_kill_9_leaves_no_postgres(data_dir):
    with owner_process(data_dir) as owner:
        pid, _ = announced(owner)
        owner.kill()
        wait_until(lambda: not is_running(pid))
    assert_reopens(data_dir)


def test_a_start_straight_after_kill_9_works(data_dir):
    with owner_process(data_dir) as owner:
        announced(owner)
        owner.kill()
    assert_reopens(data_dir)


@pytest.mark.skipif(sys.platform != "linux", reason="the parent-death signal is Linux's")
def test_killing_the_watchdog_too_leaves_no_postgres(data_dir):
    with owner_process(data_dir) as owner:
        pid, _ = announced(owner)
        watchdog = int(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split()[1])
        os.kill(watchdog, signal.SIGKILL)
        owner.kill()
        wait_until(lambda: not is_running(pid))
    assert_reopens(data_dir)


def test_a_start_after_a_kill_during_initdb_works(tmp_path):
    with owner_process(tmp_path) as owner:
        wait_until((tmp_path / "postgres" / "cluster.new" / "global" / "pg_control").exists)
        owner.kill()
    assert not (tmp_path / "postgres" / "cluster").exists()
    with EmbeddedServer(tmp_path, durable=False) as server:
        assert query(server.url(), "SELECT count(*) FROM pg_database") == 3


def test_a_crash_is_recovered_from_even_if_a_stranger_now_has_the_pid(data_dir):
    pid_file = data_dir / "postgres" / "cluster" / "postmaster.pid"
    with EmbeddedServer(data_dir, durable=False) as server:
        os.kill(server.pid, signal.SIGKILL)
    # PostgreSQL takes only a process of its own user for a rival.
    user = pid_file.stat().st_uid if os.geteuid() == 0 else None
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, user=user) as stranger:
        pid_file.write_bytes(b"%d\n%b" % (stranger.pid, pid_file.read_bytes().partition(b"\n")[2]))
        assert_reopens(data_dir)
        assert stranger.poll() is None


def test_an_empty_pid_file_is_no_obstacle(data_dir):
    (data_dir / "postgres" / "cluster" / "postmaster.pid").touch()
    assert_reopens(data_dir)


def test_a_long_odd_path_under_a_closed_folder_works_and_stays_closed(tmp_path):
    closed = tmp_path / "closed"
    closed.mkdir(mode=0o700)
    binaries = copy_for_everyone(bundled_binaries(), closed / "programs")
    data_dir = closed / ("a long name " * 12) / 'Zoë\'s $data, "quoted"'
    data_dir.mkdir(parents=True)

    def owners_and_modes():
        return [(path.stat().st_uid, mode(path)) for path in (data_dir, *data_dir.parents, binaries, *binaries.parents)]

    before = owners_and_modes()
    hostile = {**os.environ, "LC_ALL": "xx_XX.ISO-8859-1", "PGDATA": "/nowhere", "PGPORT": "none"}
    with owner_process(data_dir, binaries, env=hostile, umask=0o077) as owner:
        _, url = announced(owner)
        query(url, "DO $$ BEGIN CREATE TABLE here (); END $$")
        assert (data_dir / "postgres" / "cluster" / query(url, "SELECT pg_relation_filepath('here')")).exists()
    assert owners_and_modes() == before


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test is already run by an ordinary user")
def test_an_ordinary_user_can_run_it_and_root_keeps_out_of_their_data():
    user = pwd.getpwnam("nobody")
    as_user = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": [], "env": {}}
    probe = ["/bin/sh", "-c", '"$0" -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null']
    pythons = [path for path in (sys.executable, "/usr/bin/python3") if subprocess.call([*probe, path], **as_user) == 0]
    if not pythons:
        pytest.skip("no Python here that an ordinary user can run")

    # The checkout and pytest's own folders may be closed to that user.
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        home = Path(name)
        for package in (app, platformdirs):
            shutil.copytree(package.__path__[0], home / package.__name__, ignore=shutil.ignore_patterns("__pycache__"))
        binaries = copy_for_everyone(bundled_binaries(), home / "programs")
        for path in (home, *home.rglob("*")):
            os.chown(path, user.pw_uid, user.pw_gid)
        data_dir = home / "Zoë's data"

        with owner_process(data_dir, binaries, python=pythons[0], cwd=home, **as_user) as owner:
            _, url = announced(owner)
            assert query(url, "SELECT 1") == 1
        assert owner.returncode == 0
        with pytest.raises(CannotStart, match="belongs to another user"):
            EmbeddedServer(data_dir).start()


@pytest.mark.parametrize("kind", ["link", "open folder"])
def test_a_socket_folder_that_is_not_private_is_refused(tmp_path, kind):
    server = EmbeddedServer(tmp_path / "data")
    planted = Path(server.host).parent
    if kind == "link":
        planted.symlink_to(tmp_path)
    else:
        planted.mkdir()
        planted.chmod(0o777)
    try:
        with pytest.raises(CannotStart, match="not this user's private folder"):
            server.start()
    finally:
        planted.unlink() if kind == "link" else planted.rmdir()


def test_a_failed_start_names_its_cause_and_frees_the_folder(data_dir):
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(CannotStart, match="already in use"):
        EmbeddedServer(data_dir, port=listener.getsockname()[1]).start()
    with pytest.raises(CannotStart, match="no_such_setting"):
        EmbeddedServer(data_dir, settings={"no_such_setting": "1"}).start()
    with pytest.raises(CannotStart, match="initialized by PostgreSQL version 16"):
        EmbeddedServer(data_dir, binaries=bundled_binaries(18)).start()
    with pytest.raises(CannotStart, match="not PostgreSQL's bin folder"):
        EmbeddedServer(data_dir, binaries=data_dir).start()
    with pytest.raises(CannotStart, match="Not a directory"):
        EmbeddedServer(data_dir / "postgres" / "password" / "data").start()
    assert_reopens(data_dir)


@pytest.mark.parametrize(
    ("version", "cause"), [("", "is damaged"), ("12", "bundles only 16 and 18"), ("18", "password is missing")]
)
def test_a_cluster_that_cannot_be_opened_is_left_as_it_is(tmp_path, version, cause):
    cluster = tmp_path / "postgres" / "cluster"
    cluster.mkdir(parents=True)
    (cluster / "PG_VERSION").write_text(version)
    with pytest.raises(CannotStart, match=cause):
        EmbeddedServer(tmp_path).start()
    assert (cluster / "PG_VERSION").read_text() == version


def test_callers_that_race_get_one_private_secret(tmp_path):
    path = tmp_path / "new" / "secret"
    with ThreadPoolExecutor(8) as pool:
        (secret,) = set(pool.map(stored_secret, [path] * 8))
    assert len(secret) >= 32
    assert secret != stored_secret(tmp_path / "another")
    assert list(path.parent.iterdir()) == [path]
    assert (mode(path), mode(path.parent)) == (0o600, 0o700)


def test_an_empty_secret_is_refused(tmp_path):
    (tmp_path / "secret").write_text("\n")
    with pytest.raises(CannotStart, match="is empty"):
        stored_secret(tmp_path / "secret")
