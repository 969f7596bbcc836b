"""Users' passwords: argon2id, in threads of their own so that hashing never stalls a decision."""

import asyncio
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from passlib.context import CryptContext

MAX_BYTES = 1024

_CONTEXT = CryptContext(
    schemes=["argon2"], argon2__type="ID", argon2__memory_cost=19 * 1024, argon2__rounds=2, argon2__parallelism=1
)
_THREADS = ThreadPoolExecutor(max_workers=2, thread_name_prefix="password")


def new_password() -> str:
    return secrets.token_hex(12)


def _encoded(password: str) -> bytes:
    # One password typed on two keyboards can arrive as different code points.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


@cache
def _decoy() -> str:
    return _CONTEXT.hash(new_password())


def _verify(password: str, stored: str | None) -> bool:
    encoded = _encoded(password)
    return len(encoded) <= MAX_BYTES and _CONTEXT.verify(encoded, stored or _decoy()) and stored is not None


async def hash_password(password: str) -> str:
    return await asyncio.get_running_loop().run_in_executor(_THREADS, _CONTEXT.hash, _encoded(password))


async def verify_password(password: str, stored: str | None) -> bool:
    """With no stored hash it takes as long, so that the time does not tell whether a name exists."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, _verify, password, stored)
