"""Every change to the policy or the facts: plan, guard, save. Start at `edits.py`."""
