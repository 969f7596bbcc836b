"""Which addresses may be trusted with keys and secrets."""

from ipaddress import ip_address
from urllib.parse import urlsplit


def is_private_channel(url: str) -> bool:
    """https, or http that never leaves this machine."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or parts.scheme not in ("http", "https"):
            return False
        return parts.scheme == "https" or parts.hostname == "localhost" or ip_address(parts.hostname).is_loopback
    except ValueError:
        return False
