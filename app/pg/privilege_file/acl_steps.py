"""The GRANT and REVOKE statements that turn one access list into another. Nothing here asks PostgreSQL."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from app.pg.names import grantee_sql, quote_stored
from app.pg.privilege_file.access_lists import BY_OWNER, AclBit, AclBits, in_order
from app.pg.privilege_file.state import RoleState

_LEND, _REVOKE_ONWARD, _EVICT, _REVOKE, _GRANT, _GRANT_ONWARD = range(6)


class AclStep(NamedTuple):
    """A statement, less its objects, which go between `head` and `tail`. Steps run in the order of `rank`."""

    rank: tuple[int, int]
    grantor: str
    head: str
    tail: str


def can_grant_as(roles: Mapping[str, RoleState], name: str) -> bool:
    """What a superuser grants or revokes counts as the owner's."""
    return name in roles and roles[name].settable and "superuser" not in roles[name].attributes


def attainable(held: AclBits, wanted: AclBits, roles: Mapping[str, RoleState]) -> AclBits:
    """The owner stands in for a grantor that the session cannot become, or that will have no grant option."""

    def by_owner(acl: AclBits, bits: Iterable[AclBit]) -> AclBits:
        moved = frozenset(bits)
        again = (bit._replace(grantor=BY_OWNER, option=each) for bit in moved for each in {False, bit.option})
        return (acl - moved).union(again) if moved else acl

    wanted = by_owner(wanted, (bit for bit in wanted - held if bit.grantor and not can_grant_as(roles, bit.grantor)))
    depths = _depths(wanted)
    return by_owner(wanted, (bit for bit in wanted - held if bit.grantor and bit not in depths))


def steps(held: AclBits, target: AclBits, roles: Mapping[str, RoleState], *, forcing: bool) -> list[AclStep]:
    """A REVOKE touches only its grantor's grants, and may take more along, so read the list again afterwards.

    With `forcing`, the owner gets at another's grants by giving that grantor the option, and taking it back with
    CASCADE unless the session can become it. The next reading puts the option right.
    """
    excess = held - target
    found: list[AclStep] = []
    direct = {bit for bit in excess if bit.grantor and can_grant_as(roles, bit.grantor)}
    stuck = {bit for bit in excess if bit.grantor and (bit not in direct or not _has_option(held, bit))}
    if forcing:
        lent = {AclBit(bit.grantor, bit.privilege, bit.column, option=True) for bit in stuck}
        evicted = {bit for bit in lent if not can_grant_as(roles, bit.role)}
        found += _grants((_LEND, 0), lent - held)
        found += _revokes((_EVICT, 0), evicted)
    else:
        direct -= stuck
    for depth, bits in _by_depth(direct, held):
        found += _revokes((_REVOKE_ONWARD, -depth), bits)
    by_owner = {bit for bit in excess if not bit.grantor}
    found += _revokes((_REVOKE, 0), by_owner)

    # Revoking a privilege on a table revokes it on each column too.
    cleared = {(bit.role, bit.privilege, bit.grantor) for bit in (*direct, *by_owner) if not bit.column}
    lacking = {bit for bit in target if bit not in held or (bit.column and (*bit[:2], bit.grantor) in cleared)}
    found += _grants((_GRANT, 0), {bit for bit in lacking if not bit.grantor})
    for depth, bits in _by_depth({bit for bit in lacking if bit.grantor}, target):
        found += _grants((_GRANT_ONWARD, depth), bits)
    return found


def _has_option(acl: AclBits, grant: AclBit) -> bool:
    """Whether its grantor holds the grant option."""
    return any(
        bit.option and bit[:2] == (grant.grantor, grant.privilege) and bit.column in ("", grant.column) for bit in acl
    )


def _depths(acl: AclBits) -> dict[AclBit, int]:
    """How many hands each grant that was made onward has passed through. One that leads to no owner is left out."""
    onward = defaultdict(list)
    for bit in acl:
        if bit.grantor:
            onward[bit.grantor, bit.privilege].append(bit)
    depths: dict[AclBit, int] = {}
    level, depth = [bit for bit in acl if bit.option and not bit.grantor], 1
    while level:
        reached = {
            bit
            for option in level
            for bit in onward.get((option.role, option.privilege), ())
            if bit not in depths and option.column in ("", bit.column)
        }
        depths |= dict.fromkeys(reached, depth)
        level, depth = [bit for bit in reached if bit.option], depth + 1
    return depths


def _by_depth(bits: set[AclBit], within: AclBits) -> Iterator[tuple[int, set[AclBit]]]:
    depths = _depths(within) if bits else {}
    for depth in {depths.get(bit, 0) for bit in bits}:
        yield depth, {bit for bit in bits if depths.get(bit, 0) == depth}


def _grants(rank: tuple[int, int], bits: set[AclBit]) -> Iterator[AclStep]:
    options = {bit for bit in bits if bit.option}
    plain = {bit for bit in bits if bit._replace(option=True) not in options}
    for chosen, tail in ((plain, ""), (options, " WITH GRANT OPTION")):
        for grantor, privileges, roles in _alike(chosen):
            yield AclStep(rank, grantor, f"GRANT {privileges} ON", f"TO {roles}{tail}")


def _revokes(rank: tuple[int, int], bits: set[AclBit]) -> Iterator[AclStep]:
    plain = {bit for bit in bits if not bit.option}
    options = {bit for bit in bits if bit._replace(option=False) not in plain}
    cascade = " CASCADE" if len(plain) < len(bits) else ""
    for chosen, what in ((plain, ""), (options, "GRANT OPTION FOR ")):
        for grantor, privileges, roles in _alike(chosen):
            yield AclStep(rank, grantor, f"REVOKE {what}{privileges} ON", f"FROM {roles}{cascade}")


def _alike(bits: Iterable[AclBit]) -> Iterator[tuple[str, str, str]]:
    """A grantor, privileges, and the roles that share just those, the last two as SQL."""
    columns: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for bit in sorted(bits):
        columns[bit.grantor, bit.role][bit.privilege].append(bit.column)
    roles = defaultdict(list)
    for (grantor, role), by_privilege in columns.items():
        listed = []
        for privilege in in_order(by_privilege):
            named = [quote_stored(column) for column in by_privilege[privilege] if column]
            listed += [privilege] if "" in by_privilege[privilege] else []
            listed += [f"{privilege} ({', '.join(named)})"] if named else []
        roles[grantor, ", ".join(listed)].append(grantee_sql(role))
    return ((grantor, privileges, ", ".join(names)) for (grantor, privileges), names in roles.items())
