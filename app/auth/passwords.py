"""Users' passwords: argon2id, in threads of their own so that hashing never stalls a decision."""

import asyncio
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from passlib.context import CryptContext

from app.errors import InvalidRequest

MIN_CHARACTERS = 8
MAX_BYTES = 1024
AT_ONCE = 2

_CONTEXT = CryptContext(
    schemes=["argon2"], argon2__type="ID", argon2__memory_cost=19 * 1024, argon2__rounds=2, argon2__parallelism=1
)
_THREADS = ThreadPoolExecutor(max_workers=AT_ONCE, thread_name_prefix="password")


def new_password() -> str:
    return secrets.token_hex(12)


def _encoded(password: str) -> bytes:
    # One password typed on two keyboards can arrive as different code points.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def fits(password: str) -> bool:
    return len(password) <= MAX_BYTES and len(_encoded(password)) <= MAX_BYTES


def require_acceptable(password: str, field: str = "password") -> None:
    if len(password) < MIN_CHARACTERS or not fits(password):
        raise InvalidRequest(f"{field}: must have {MIN_CHARACTERS} characters or more, and at most {MAX_BYTES} bytes")
    if any("\ud800" <= char <= "\udfff" for char in password):
        raise InvalidRequest(f"{field}: must be valid Unicode text")


def are_same(one: str, other: str) -> bool:
    return fits(one) and fits(other) and _encoded(one) == _encoded(other)


@cache
def _decoy() -> str:
    return _CONTEXT.hash(new_password())


def _verify(password: str, stored: str | None) -> bool:
    return fits(password) and _CONTEXT.verify(_encoded(password), stored or _decoy()) and stored is not None


async def hash_password(password: str) -> str:
    return await asyncio.get_running_loop().run_in_executor(_THREADS, _CONTEXT.hash, _encoded(password))


async def verify_password(password: str, stored: str | None) -> bool:
    """With no stored hash it takes as long, so that the time does not tell whether a name exists."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, _verify, password, stored)
