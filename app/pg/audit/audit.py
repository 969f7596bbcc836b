"""Runs every check of the audit. It only reads, and does its thinking off the event loop."""

from app.long_work import free_gradually, off_loop
from app.pg.audit.bypasses import Bypasses
from app.pg.audit.definers import Definers
from app.pg.audit.escalation import escalations
from app.pg.audit.findings import AuditFinding, Hole, fold
from app.pg.audit.public_privileges import public_privileges
from app.pg.audit.reachability import Reachability
from app.pg.audit.snapshot import read_snapshot
from app.pg.audit.unusable import UnusablePrivileges
from app.pg.manage.session import Session
from app.pg.progress import ReportProgress, no_progress


async def audit(session: Session, progress: ReportProgress = no_progress) -> list[AuditFinding]:
    snapshot = await read_snapshot(session.connection, progress)
    progress("Looking for holes", 0, None)
    reach = await off_loop(Reachability, snapshot)
    holes = await off_loop(_holes, reach)
    unusable = await off_loop(UnusablePrivileges, reach)
    holes += await off_loop(unusable.out_of_reach)
    holes += await unusable.refused(session.connection, progress)
    findings = await off_loop(fold, holes)
    free_gradually(snapshot, reach, unusable, holes)
    return findings


def _holes(reach: Reachability) -> list[Hole]:
    return [*escalations(reach.snapshot), *Bypasses(reach).holes(), *Definers(reach).holes(), *public_privileges(reach)]
