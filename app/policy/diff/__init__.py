"""The access diff: who would gain or lose which permission where, if some changes were made.

reach       which subjects and resources the changes can affect at all
places      those resources, numbered, so that a set of them is an integer
terms       on what terms a holder has a permission, whatever a request says
values      the stored values that a condition reads
holders     one subject on one side of the changes, and what it holds where
comparison  the two sides, compared; `rule_comparison` puts a permission that rests on rules to the engine
relation_reach, relation_comparison    the same two jobs for relations, which the engine judges one by one
report      the findings, grouped and counted
"""
