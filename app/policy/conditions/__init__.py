"""CEL: one syntax tree, from which come evaluation, cost and what a condition reads."""
