"""Relations: who holds one at a resource, from grants and from the expressions of the policy.

evaluation    the decision, one hop at a time
circuit       cycles and `but not`, under the well-founded semantics
explanation   the chain that led to an answer
grants        stored grants as facts
extra_grants  those that a question brings along
validity      whether the policy admits a grant
"""
