"""What every import may put before a user's name there, to make the id here."""

import re

from app.errors import InvalidRequest


def require_valid_prefix(user_prefix: str) -> None:
    if not re.fullmatch(r"[\w.:@-]{0,64}", user_prefix):
        raise InvalidRequest("--user-prefix is at most 64 letters, digits or any of _ . : @ -")
