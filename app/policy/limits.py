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
HINTS_COST = 5 * CONDITION_COST
"""Hints are given only while no more than this is spent."""
TURN_SECONDS = 0.015
LINK_DEPTH = 64
FAULTS_LISTED = 1000
