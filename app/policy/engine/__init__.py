"""The decision: the facts that it reads, the cascade, summaries and explanations. Start at `evaluator.py`."""
