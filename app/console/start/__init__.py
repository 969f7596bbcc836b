"""The first day: the steps of an empty install, and the policy as text, typed, uploaded or imported."""
