"""The steps of a new install, each ticked off from what the store holds."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.start.editor import present_policy
from app.policy.compiler import presets
from app.services.access import first_steps

router = APIRouter()

_PRESETS = {
    "liionsden": "Things have an owner, and are private until they are made public.",
    "lino": "Each user has a type, such as User or Administrator, that gives one role across the whole site.",
    "mathesar": "Managers, Editors and Viewers of databases, schemas and tables.",
    "mattermost": "Teams and channels, with guests, members and admins in each.",
}


@router.get("/start")
async def start_page(visit: Admitted) -> Response:
    visit.caller.require()
    _, etag = await present_policy(visit)
    return visit.page(
        "start/steps.html",
        done=await first_steps.progress(visit.runtime, visit.caller),
        presets={name: _PRESETS[name] for name in presets.names()},
        etag=etag,
    )
