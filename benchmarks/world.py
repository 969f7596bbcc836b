"""A seeded Mattermost, its questions, and their answers worked out without any engine.

Each team has 100 users and 100 channels. A user is in their team and in 9 of its channels, so has 10 memberships.
A user depends only on their number, so a larger world contains a smaller one.
"""

import random
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from app.policy.compiler import presets

TEAM_SIZE = 100
WITHHELD = ["create_post", "add_reaction"]
ACTIONS = ["read_channel", "create_post", "add_reaction", "upload_file", "delete_others_posts", "manage_channel_roles"]
QUIET_USER = "quiet_channel_user"
"""For peers, which have no schemes: `channel_user`, less what a quiet channel withholds."""

POLICY = {
    "preset": "mattermost",
    "schemes": {"quiet": {"scope": "channel", "withholds": {"channel": {"user": WITHHELD}}}},
    "grants": [{"subject": "authenticated", "role": "system_user"}],
}


class User(NamedTuple):
    team_slots: list[str]
    channels: dict[int, list[str]]


class Question(NamedTuple):
    user: int
    action: str
    channel: int

    def check(self) -> dict[str, str]:
        return {"subject": f"user:u{self.user}", "action": self.action, "resource": f"channel:c{self.channel}"}

    @property
    def roles(self) -> list[str]:
        return roles_at(self.user, self.channel)

    @property
    def allowed(self) -> bool:
        return any(self.action in role_actions()[role] for role in self.roles)


@cache
def role_actions() -> dict[str, list[str]]:
    """Each role's actions on a channel, from the preset."""
    preset = presets.document("mattermost")
    on_channel = {*preset.scopes["channel"].reads, *preset.scopes["channel"].writes}
    names = ("system_user", "team_user", "team_admin", "channel_user", "channel_admin")
    actions = {name: sorted(on_channel.intersection(preset.roles[name].permissions)) for name in names}
    return actions | {QUIET_USER: [action for action in actions["channel_user"] if action not in WITHHELD]}


def is_quiet(channel: int) -> bool:
    return channel % 10 == 0


def user(number: int) -> User:
    rng = random.Random(number)
    first = number - number % TEAM_SIZE

    def slots() -> list[str]:
        return ["user", "admin"] if rng.random() < 0.05 else ["user"]

    return User(slots(), {channel: slots() for channel in rng.sample(range(first, first + TEAM_SIZE), 9)})


def roles_at(number: int, channel: int) -> list[str]:
    """For a channel of the user's own team."""
    held = user(number)
    roles = ["system_user", *(f"team_{slot}" for slot in held.team_slots)]
    for slot in held.channels.get(channel, ()):
        roles.append(QUIET_USER if slot == "user" and is_quiet(channel) else f"channel_{slot}")
    return roles


def facts(users: range) -> dict[str, Any]:
    """These users, their teams and those teams' channels."""
    resources: dict[str, Any] = {f"team:t{number // TEAM_SIZE}": {} for number in users}
    memberships = []
    for number in users:
        team, held = f"team:t{number // TEAM_SIZE}", user(number)
        resources[f"channel:c{number}"] = {"parent": team} | ({"scheme": "quiet"} if is_quiet(number) else {})
        places = {team: held.team_slots} | {f"channel:c{channel}": slots for channel, slots in held.channels.items()}
        memberships += [{"subject": f"user:u{number}", "resource": at, "slots": slots} for at, slots in places.items()]
    return {"users": {f"u{number}": {} for number in users}, "resources": resources, "memberships": memberships}


def question_of(rng: random.Random, number: int) -> Question:
    """Four times in five about a channel that the user is in, else about any of their team's."""
    anywhere = number - number % TEAM_SIZE + rng.randrange(TEAM_SIZE)
    return Question(
        number, rng.choice(ACTIONS), rng.choice(list(user(number).channels)) if rng.random() < 0.8 else anywhere
    )


def questions(count: int, users: int = 1000) -> list[Question]:
    rng = random.Random(1)
    return [question_of(rng, rng.randrange(users)) for _ in range(count)]


def batches(count: int, size: int = 50) -> Iterator[list[Question]]:
    """Each is about one user, and channels where they have the same roles: a Cerbos request has one set of roles."""
    rng = random.Random(2)
    for first in questions(count):
        first_channel = first.user - first.user % TEAM_SIZE
        alike = [c for c in range(first_channel, first_channel + TEAM_SIZE) if roles_at(first.user, c) == first.roles]
        yield [Question(first.user, rng.choice(ACTIONS), rng.choice(alike)) for _ in range(size)]
