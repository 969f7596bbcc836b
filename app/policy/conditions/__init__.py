"""CEL: one syntax tree, from which come evaluation, cost and what a condition reads.

condition  compiles and evaluates a rule's `when`
tree       the nodes of the syntax tree
decoding   the runtime's serialized form, to that tree
cost       an upper estimate of the work on given values
reads      which values a condition reads
"""
