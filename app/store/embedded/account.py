"""The operating-system account that PostgreSQL runs as: it refuses to run as root."""

import os
import pwd
import subprocess
from dataclasses import dataclass
from pathlib import Path

from app.errors import CannotStart


@dataclass(frozen=True)
class SystemAccount:
    uid: int
    gid: int

    @classmethod
    def for_postgres(cls) -> "SystemAccount":
        if os.geteuid() != 0:
            return cls(os.geteuid(), os.getegid())
        try:
            nobody = pwd.getpwnam("nobody")
        except KeyError:
            raise CannotStart(
                "PostgreSQL does not run as root, and this machine has no user 'nobody'. Run as an ordinary user."
            ) from None
        return cls(nobody.pw_uid, nobody.pw_gid)

    @property
    def is_ours(self) -> bool:
        return self.uid == os.geteuid()

    def take(self, path: Path) -> None:
        """Become the owner of something that Grantline has just made."""
        if not self.is_ours:
            os.chown(path, self.uid, self.gid, follow_symlinks=False)

    def can_reach(self, path: Path) -> bool:
        """Whether it may enter this folder or run this program. The kernel is asked, as modes don't show ACLs."""
        if self.is_ours:
            return True
        probe = ["/bin/sh", "-c", 'test -x "$0"', str(path)]
        return subprocess.call(probe, user=self.uid, group=self.gid, extra_groups=[], cwd="/", env={}) == 0
