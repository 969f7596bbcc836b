"""Follows a statement into the function bodies and foreign keys that it sets off, and into those that they set off."""

from collections.abc import Sequence

from app.pg.decide.foreign_keys import enforce
from app.pg.decide.function_bodies import JudgedPart, judge_body
from app.pg.decide.simulation import Call, EffectPath, Gap, SideEffect, Simulation, is_deferred
from app.pg.decide.views import CIRCULAR

MAX_SIDE_EFFECTS = 2000


def follow(simulation: Simulation) -> None:
    """Add to the simulation what its queued side effects need."""
    if not simulation.side_effects:
        return
    queued = tuple(dict.fromkeys(simulation.side_effects))
    simulation.side_effects = []
    actor, judged = simulation.actor, simulation.catalog.judged
    key = (queued, actor.role.name, actor.gained, simulation.settings, simulation.explain)
    if key not in judged:
        judged[key] = _follow_all(simulation.afresh(explain=simulation.explain), queued)
    total: Simulation = judged[key]
    simulation.gaps += total.gaps
    simulation.steps += total.steps
    simulation.blocked |= total.blocked
    simulation.met_row_security |= total.met_row_security
    simulation.writes |= total.writes
    simulation.unchecked += total.unchecked


def _follow_all(total: Simulation, queued: Sequence[tuple[SideEffect, EffectPath]]) -> Simulation:
    """Each entry of the queue also has the function whose handler would swallow its refusal, if there is one."""
    queue: list[tuple[SideEffect, EffectPath, str | None]] = [(effect, path, None) for effect, path in queued]
    seen = set(queue)
    for count, (effect, path, outer_catcher) in enumerate(queue):
        if count == MAX_SIDE_EFFECTS:
            total.cannot_tell(f"what more than {MAX_SIDE_EFFECTS:,} functions and foreign keys need")
            break
        for part in _parts(total, effect):
            catcher = part.catcher or outer_catcher
            _add(total, part, path | part.path, catcher)
            for later, later_path in part.simulation.side_effects:
                entry = (later, path | part.path | later_path, None if is_deferred(later) else catcher)
                if entry not in seen:
                    seen.add(entry)
                    queue.append(entry)
    return total


def _parts(origin: Simulation, effect: SideEffect) -> list[JudgedPart]:
    actor, judged = origin.actor, origin.catalog.judged
    personal = actor.gained or (isinstance(effect, Call) and is_deferred(effect))
    key = (effect, origin.explain, personal and (actor.role.name, actor.gained, origin.settings))
    if key not in judged:
        if isinstance(effect, Call):
            judged[key] = judge_body(origin, effect)
        else:
            judged[key] = [JudgedPart(*part) for part in enforce(origin, effect)]
    parts: list[JudgedPart] = judged[key]
    return parts


def _add(total: Simulation, part: JudgedPart, path: EffectPath, catcher: str | None) -> None:
    simulation = part.simulation
    total.steps += simulation.steps
    total.met_row_security |= simulation.met_row_security
    total.writes |= simulation.writes
    gaps = list(simulation.gaps)
    if simulation.met_row_security and EffectPath.ROW_SECURITY_OFF in path:
        bypass = simulation.actor.role.altered("BYPASSRLS")
        gaps.append(Gap("row_security", "a policy applies while row_security is off", bypass))
    for name in part.doubts:
        _name_unchecked(total, name, f"what function {name} needs was not judged in full")
    for gap in gaps:
        if catcher and _is_refusal(gap):
            _name_unchecked(total, catcher, f"a handler in function {catcher} swallows the refusal where {gap.text}")
            continue
        text = f"{gap.text}, for {'a branch of ' if EffectPath.PERHAPS in part.path else ''}{part.purpose}"
        reason = "partial" if EffectPath.PERHAPS in path else gap.reason
        missing = gap.missing if simulation.actor.role is total.actor.role else None
        if EffectPath.IN_POLICY not in path:
            total.lack(reason, text, gap.fix, gap.limit, missing)
        elif reason != "partial":
            total.lack(reason, f"{text}, which a policy needs", (), missing=missing)
    # An error that only some rows meet is a constraint on the data.
    if part.refusal and not path & (EffectPath.PERHAPS | EffectPath.IN_POLICY):
        total.lack("no_privilege", part.refusal)
    for name in simulation.unchecked:
        if EffectPath.UNTRUSTED in path and EffectPath.IN_POLICY not in path:
            total.cannot_tell(f"what function {name} needs of {simulation.actor.role}")
        else:
            _name_unchecked(total, name, f"the body of function {name} was not judged")


def _is_refusal(gap: Gap) -> bool:
    return gap.refused or (gap.reason == "row_security" and not gap.text.endswith(CIRCULAR))


def _name_unchecked(total: Simulation, name: str, why: str) -> None:
    total.unchecked += (name,)
    total.note("unchecked", why)
