"""Runs one PostgreSQL program, and stops it when told to (SIGTERM) or when the process that asked for it is gone.

    python watchdog.py PARENT_PID UID GID PROGRAM [ARGUMENT...]

It is a process of its own because nothing in the parent runs after kill -9, and because Linux's parent-death signal
follows the thread that forked and has no match on macOS. It runs as a script, on the standard library alone.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time

_PR_SET_PDEATHSIG = 1

# PostgreSQL's fast shutdown, then its immediate one, each with the seconds that it gets.
_SHUTDOWNS = ((signal.SIGINT, 30), (signal.SIGQUIT, 10))


def watch(parent: int, uid: int, gid: int, command: list[str]) -> int:
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _frame: signals.append(received))

    watchdog = os.getpid()
    try:
        child = subprocess.Popen(command, close_fds=False, preexec_fn=lambda: _prepare_child(watchdog, uid, gid))
    except (OSError, subprocess.SubprocessError) as error:
        print(f"cannot run {command[0]} as user {uid}: {error}", file=sys.stderr)
        return 1

    while child.poll() is None:
        if signals or os.getppid() != parent:
            _shut_down(child)
        else:
            time.sleep(0.05)
    return child.returncode


def _prepare_child(watchdog: int, uid: int, gid: int) -> None:
    if uid != os.geteuid():
        os.setgroups([])
        os.setgid(gid)
        os.setuid(uid)
    if sys.platform == "linux":
        # Covers a kill of the watchdog itself. It comes after setuid, which would clear it.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGINT))
    if os.getppid() != watchdog:
        os._exit(1)


def _shut_down(child: subprocess.Popen[bytes]) -> None:
    for number, seconds in _SHUTDOWNS:
        child.send_signal(number)
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            continue
        return
    child.kill()
    child.wait()


if __name__ == "__main__":
    sys.exit(watch(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:]))
