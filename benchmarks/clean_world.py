"""How long the client's pytest fixtures take: `pytest benchmarks/clean_world.py -q --durations=0 --durations-min=0`.

The first set-up includes the start of the service. Each other is one clean world, after a test that wrote 1,000 users.
"""

import pytest

pytest_plugins = ["grantline_client.testing"]


@pytest.fixture
def grantline_policy():
    return {"preset": "mattermost"}


@pytest.mark.parametrize("number", range(21))
def test_a_world(grantline, number):
    assert grantline.check("user:u0", None, requires=["authenticated"]).reason == "unknown_subject"
    grantline.apply({"users": {f"u{index}": {} for index in range(1000)}})
