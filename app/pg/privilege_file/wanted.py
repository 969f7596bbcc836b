"""The access list that each object, and each role's later objects, should have."""

from collections import defaultdict
from collections.abc import Mapping, Set
from functools import cache
from typing import NamedTuple

from app.pg.manage.tier_privileges import privileges_on
from app.pg.privilege_file.access_lists import BY_OWNER, NOTHING, AclBits, bits_of
from app.pg.privilege_file.resolving import ResolvedFile
from app.pg.privilege_file.state import DatabaseState, DefaultsKey, OwnedKey


def wanted_acls(resolved: ResolvedFile, state: DatabaseState) -> dict[OwnedKey, AclBits]:
    """Roles that the file doesn't name keep what they hold now."""
    given: dict[OwnedKey, list[AclBits]] = defaultdict(list)
    for rule in resolved.given:
        for key in rule.keys:
            if key in state.objects and not (rule.skips_owned and state.objects[key].owner == rule.role):
                given[key].append(rule.bits)
    revoked: dict[OwnedKey, AclBits] = defaultdict(frozenset)
    for rule in resolved.revoked:
        revoked[rule.keys[0]] |= rule.bits

    @cache
    def combined(
        kind: str, owner: str, held: AclBits, initial: AclBits | None, gives: tuple[AclBits, ...], takes: AclBits
    ) -> AclBits:
        kept = frozenset(bit for bit in held if bit.role not in resolved.named)
        if initial is not None:
            kept |= held & initial
        elif owner in resolved.named:
            kept |= bits_of(owner, privileges_on(kind, state.major))
        added = (bit._replace(grantor=BY_OWNER) if bit.grantor == owner else bit for bits in gives for bit in bits)
        return (kept - takes).union(added)

    return {
        key: combined(on.kind, on.owner, on.acl, on.initial, tuple(given.pop(key, ())), revoked.get(key, NOTHING))
        for key, on in state.objects.items()
    }


class WantedDefaults(NamedTuple):
    acls: dict[DefaultsKey, AclBits]
    out_of_reach: dict[DefaultsKey, AclBits]
    """What a tier or a wildcard would also set, if the session had that creator's rights."""


def wanted_defaults(resolved: ResolvedFile, state: DatabaseState, creators: Mapping[str, Set[str]]) -> WantedDefaults:
    """`creators` has those who can create in each schema or ('') anywhere."""
    given: dict[DefaultsKey, AclBits] = defaultdict(frozenset)
    out_of_reach: dict[DefaultsKey, AclBits] = defaultdict(frozenset)
    for rule in resolved.given_later:
        for creator in creators.get(rule.schema, set()) - {rule.role} if rule.creators is None else rule.creators:
            key = DefaultsKey(creator, rule.schema, rule.kind)
            if rule.creators is not None or state.roles[creator].inherited:
                given[key] |= rule.bits
                continue
            held = state.default_acl(key)
            given[key] |= rule.bits & held
            # Every server has a superuser, so reporting those would put a finding on every plan.
            if not rule.bits <= held and not state.is_superuser(creator):
                out_of_reach[key] |= rule.bits - held
    revoked: dict[DefaultsKey, AclBits] = defaultdict(frozenset)
    for rule in resolved.revoked_later:
        for creator in rule.creators or ():
            revoked[DefaultsKey(creator, "", rule.kind)] |= rule.bits

    acls = {}
    for key in sorted({*state.defaults, *given, *revoked}):
        kept = frozenset(bit for bit in state.default_acl(key) if bit.role not in resolved.named)
        built_in = frozenset(bit for bit in key.built_in(state.major) if bit.role in resolved.named)
        acls[key] = kept | (built_in - revoked[key]) | given[key]
    return WantedDefaults(acls, out_of_reach)
