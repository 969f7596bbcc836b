"""What the throttle knows of a client: its network, and whether it has signed in to an account before."""

import hmac
import ipaddress
import json
import secrets

from app.auth.derivation import derive_key


def network_of(address: str) -> str:
    """One IPv6 client has a whole /64 from which to choose its address."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


class Devices:
    def __init__(self, secret_key: str) -> None:
        self._key = derive_key(secret_key, "throttling")

    def disguise(self, *parts: str) -> str:
        """Keyed, because people type passwords where the username belongs."""
        return hmac.digest(self._key, json.dumps(parts).encode(), "sha256").hex()

    def new_cookie(self, password_hash: str) -> str:
        """Void once the password changes, so that whoever knew an old one can't hoard cookies to guess with."""
        return self._signed(self._signed(secrets.token_hex(16), password_hash), "")

    def is_ours(self, cookie: str) -> bool:
        """Whether it was given out here, for any account. This needs nothing from the store."""
        return self._is_signed(cookie, "")

    def is_known(self, cookie: str, password_hash: str) -> bool:
        return self.is_ours(cookie) and self._is_signed(cookie.rpartition(".")[0], password_hash)

    def _signed(self, text: str, bound_to: str) -> str:
        return f"{text}.{self.disguise('cookie', text, bound_to)}"

    def _is_signed(self, text: str, bound_to: str) -> bool:
        return text.isascii() and hmac.compare_digest(text, self._signed(text.rpartition(".")[0], bound_to))
