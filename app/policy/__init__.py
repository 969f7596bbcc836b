"""The policy, with no I/O and no clock. At the top: the front door, and the words that all parts share."""
