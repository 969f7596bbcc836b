"""Slows down guessing. An attempt is counted before its password is checked, so a parallel burst gains nothing."""

from app.auth.devices import network_of
from app.errors import Throttled
from app.services.runtime import Runtime
from app.store.accounts import attempts
from app.store.accounts.attempts import Counter
from app.store.connections import BEGIN_READ_COMMITTED

_FREE = 5
_FREE_FROM_ONE_ADDRESS = 50


def counter(runtime: Runtime, *of: str) -> Counter:
    return Counter(runtime.devices.disguise(*of), _FREE)


def counter_of_address(runtime: Runtime, address: str) -> Counter:
    """Catches one password tried on many names."""
    return Counter(runtime.devices.disguise("address", network_of(address)), _FREE_FROM_ONE_ADDRESS)


async def attempt(runtime: Runtime, *counters: Counter) -> None:
    """Counts in all of them or, if one refuses, in none."""
    async with runtime.store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        for each in counters:
            if wait := await attempts.count(connection, each):
                raise Throttled(wait)
        await attempts.sweep(connection)


async def succeeded(runtime: Runtime, own: Counter, *shared: Counter) -> None:
    """A shared counter loses this one attempt alone, or an account of one's own would buy guesses at others."""
    async with runtime.store.connections.borrow(begin=BEGIN_READ_COMMITTED) as connection:
        # In the order in which a sign-in counts them, or two would deadlock.
        for each in shared:
            await attempts.take_back(connection, each)
        await attempts.forget(connection, own)
