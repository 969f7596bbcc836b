"""Follows a statement into the function bodies and foreign keys that it sets off, and into those that they set off."""

from app.pg.decide.foreign_keys import enforce
from app.pg.decide.function_bodies import JudgedPart, judge_body
from app.pg.decide.simulation import Call, EffectPath, Gap, SideEffect, Simulation

MAX_SIDE_EFFECTS = 2000


def follow(simulation: Simulation) -> None:
    """Add to the simulation what its queued side effects need."""
    if not simulation.side_effects:
        return
    queued = tuple(dict.fromkeys(simulation.side_effects))
    simulation.side_effects = []
    actor, judged = simulation.actor, simulation.catalog.judged
    key = (queued, actor.role.name, actor.gained, simulation.search_path, simulation.explain)
    if key not in judged:
        judged[key] = _follow_all(simulation.afresh(explain=simulation.explain), list(queued))
    total: Simulation = judged[key]
    simulation.gaps += total.gaps
    simulation.steps += total.steps
    simulation.blocked |= total.blocked
    simulation.met_row_security |= total.met_row_security
    simulation.writes |= total.writes
    simulation.unchecked += total.unchecked


def _follow_all(total: Simulation, queue: list[tuple[SideEffect, EffectPath]]) -> Simulation:
    seen = set(queue)
    for count, (effect, reach) in enumerate(queue):
        if count == MAX_SIDE_EFFECTS:
            total.cannot_tell(f"what more than {MAX_SIDE_EFFECTS:,} functions and foreign keys need")
            break
        for part in _parts(total, effect):
            _add(total, part, reach | part.reach)
            for later, later_reach in part.simulation.side_effects:
                if (entry := (later, reach | part.reach | later_reach)) not in seen:
                    seen.add(entry)
                    queue.append(entry)
    return total


def _parts(origin: Simulation, effect: SideEffect) -> list[JudgedPart]:
    actor, judged = origin.actor, origin.catalog.judged
    personal = actor.gained or (isinstance(effect, Call) and effect.caller is None)
    key = (effect, origin.explain, personal and (actor.role.name, actor.gained, origin.search_path))
    if key not in judged:
        if isinstance(effect, Call):
            judged[key] = judge_body(origin, effect)
        else:
            judged[key] = [JudgedPart(*part) for part in enforce(origin, effect)]
    parts: list[JudgedPart] = judged[key]
    return parts


def _add(total: Simulation, part: JudgedPart, reach: EffectPath) -> None:
    simulation = part.simulation
    total.steps += simulation.steps
    total.met_row_security |= simulation.met_row_security
    total.writes |= simulation.writes
    gaps = list(simulation.gaps)
    if simulation.met_row_security and EffectPath.ROW_SECURITY_OFF in reach:
        bypass = simulation.actor.role.altered("BYPASSRLS")
        gaps.append(Gap("row_security", "a policy applies while row_security is off", bypass))
    for gap in gaps:
        text = f"{gap.text}, for {'a branch of ' if EffectPath.PERHAPS in part.reach else ''}{part.purpose}"
        reason = "partial" if EffectPath.PERHAPS in reach else gap.reason
        missing = gap.missing if simulation.actor.role is total.actor.role else None
        if EffectPath.IN_POLICY not in reach:
            total.lack(reason, text, gap.fix, gap.limit, missing)
        elif reason != "partial":
            total.lack(reason, f"{text}, which a policy needs", (), missing=missing)
    # An error that only some rows meet is a constraint on the data.
    if part.refusal and not reach & (EffectPath.PERHAPS | EffectPath.IN_POLICY):
        total.lack("no_privilege", part.refusal)
    for name in simulation.unchecked:
        if EffectPath.UNTRUSTED in reach and EffectPath.IN_POLICY not in reach:
            total.cannot_tell(f"what function {name} needs of {simulation.actor.role}")
        else:
            total.unchecked += (name,)
            total.note("unchecked", f"the body of function {name} was not judged")
