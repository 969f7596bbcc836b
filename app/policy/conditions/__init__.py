"""CEL: one syntax tree, from which come evaluation, cost and what a condition reads.

condition        compiles and evaluates a rule's `when`
grant_condition  the same for an entry of `conditions`
parameters       the types of its parameters, and their values from JSON
tree             the nodes of the syntax tree
decoding         the runtime's serialized form, to that tree and back
cost             an upper estimate of the work on given values
bounds           how large a value can be
functions        what may be called, and what each call costs
patterns         what a regular expression costs
addresses        `ip()`, `cidr()` and their methods
ids              an id equals the whole number that it spells
rewriting        the tree that the runtime is given, so that it compares ids in that way
reads            which values a condition reads
"""
