"""The stated limits. Input past one is refused."""

REQUEST_BYTES = 1024 * 1024
BATCH_CHECKS = 1000
DOCUMENT_BYTES = 64 * 1024 * 1024
DOCUMENTS_IN_A_FILE = 10_000
NESTING = 32
ID_BYTES = 512
ATTRIBUTES_BYTES = 16 * 1024
CONDITION_BYTES = 4 * 1024
CONDITION_COST = 100_000_000
"""In the units of `cost.estimate`."""
REQUEST_COST = 30 * CONDITION_COST
"""The budget of one request, in the same units. A document gets it for each MiB."""
CHECK_COST = 10_000
"""Of judging one link or candidate, or of starting one condition."""
STEP_COST, CHARACTER_COST = 25_000, 100
"""Of an explanation. They are set by the memory that it takes, which runs out before the time."""
TEST_COST = 500_000
"""What each of a document's tests adds to the budget."""
HINTS_COST = 5 * CONDITION_COST
"""Hints are given only while no more than this is spent."""
TURN_SECONDS = 0.015
LINK_DEPTH = 64
RELATION_HOPS = 64
EXTRA_GRANTS = 1000
LINKS_IN_A_CHECK = 20_000
ROLES_REQUIRED = 1000
GROUPS_IN_A_CHECK = 1000
QUERY_VALUE_CHARACTERS = 2048
FAULTS_LISTED = 1000
FILTER_IDS = 100_000
FILTER_PARAMETERS = 16_000
"""Half of what a driver binds to one statement, which leaves the rest to the caller's query."""
