"""`ip()`, `cidr()` and their methods, under the names that Kubernetes gives them, and OpenFGA's two.

The runtime lets Python add no type, so an address or a range is its canonical text.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Any, NamedTuple

import cel_expr_python.cel as cel

LONGEST = 49
"""Characters, in the longest way to write a range."""


class _Range(NamedTuple):
    address: IPv4Address | IPv6Address
    network: IPv4Network | IPv6Network


@lru_cache(maxsize=1024)
def _parse_address(text: str) -> IPv4Address | IPv6Address:
    address = ip_address(text)
    # Either would pass by a rule that is written for the plain address.
    if isinstance(address, IPv6Address) and (address.scope_id or address.ipv4_mapped is not None):
        raise ValueError(f"{text!r} has a zone, or is an IPv4 address written as IPv6")
    return address


def _address(text: str) -> IPv4Address | IPv6Address:
    if len(text) > LONGEST:
        raise ValueError("the text is too long for an IP address")
    return _parse_address(text)


def canonical(text: str) -> str:
    return str(_address(text))


def _range(text: str) -> _Range:
    written, _, length = text.partition("/")
    if not re.fullmatch("0|[1-9][0-9]{0,2}", length):
        raise ValueError("a range is an address and a prefix length, such as 192.0.2.0/24")
    address = _address(written)
    return _Range(address, ip_network((address, int(length)), strict=False))


def _accepts(parse: Callable[[str], object], text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True


def _canonical_range(text: str) -> str:
    address, network = _range(text)
    return f"{address}/{network.prefixlen}"


def _contains_range(text: str, other: str) -> bool:
    outer, inner = _range(text).network, _range(other).network
    return inner.network_address in outer and inner.prefixlen >= outer.prefixlen


def _is_link_local_multicast(text: str) -> bool:
    packed = _address(text).packed
    return packed[:3] == b"\xe0\0\0" if len(packed) == 4 else packed[0] == 0xFF and packed[1] & 0xF == 2


def _is_global_unicast(text: str) -> bool:
    """Private addresses count, as they do in Kubernetes."""
    address = _address(text)
    special = address.is_unspecified or address.is_loopback or address.is_multicast or address.is_link_local
    return not special and address != IPv4Address("255.255.255.255")


_TEXT, _FLAG, _NUMBER = cel.Type.STRING, cel.Type.BOOL, cel.Type.INT
_FUNCTIONS: dict[str, tuple[cel.Type, Callable[..., Any]]] = {
    "ip": (_TEXT, canonical),
    "ipaddress": (_TEXT, canonical),
    "cidr": (_TEXT, _canonical_range),
    "isIP": (_FLAG, lambda text: _accepts(_address, text)),
    "isCIDR": (_FLAG, lambda text: _accepts(_range, text)),
    "ip.isCanonical": (_FLAG, lambda text: str(_address(text)) == text),
}
_METHODS: dict[str, tuple[cel.Type, Callable[..., Any]]] = {
    "family": (_NUMBER, lambda text: _address(text).version),
    "isUnspecified": (_FLAG, lambda text: _address(text).is_unspecified),
    "isLoopback": (_FLAG, lambda text: _address(text).is_loopback),
    "isLinkLocalUnicast": (_FLAG, lambda text: _address(text).is_link_local),
    "isLinkLocalMulticast": (_FLAG, _is_link_local_multicast),
    "isGlobalUnicast": (_FLAG, _is_global_unicast),
    "containsIP": (_FLAG, lambda text, other: _address(other) in _range(text).network),
    "in_cidr": (_FLAG, lambda text, other: _address(text) in _range(other).network),
    "containsCIDR": (_FLAG, _contains_range),
    "ip": (_TEXT, lambda text: str(_range(text).address)),
    "masked": (_TEXT, lambda text: str(_range(text).network)),
    "prefixLength": (_NUMBER, lambda text: _range(text).network.prefixlen),
}
NAMES = frozenset({*_FUNCTIONS, *_METHODS})


def _overloads(name: str) -> list[cel.Overload]:
    return [
        cel.Overload(f"{name}_{index}", returns, [_TEXT] * run.__code__.co_argcount, table is _METHODS, run)
        for index, table in enumerate((_FUNCTIONS, _METHODS))
        if name in table
        for returns, run in [table[name]]
    ]


EXTENSION = cel.CelExtension("addresses", [cel.FunctionDecl(name, _overloads(name)) for name in sorted(NAMES)])
