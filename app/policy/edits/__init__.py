"""An edit to the exact changes that it makes: the planner, validity, and the world as it would then be."""
