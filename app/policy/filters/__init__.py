"""A decision as a `WHERE` for the caller's own table.

request          the question, and how it describes the table
builder          the filter: the table of reasons, for all rows at once
holdings         the rows at which a subject holds a role
relation_rows    the rows at which it holds a relation
relation_terms, relation_routes    what a relation reads at a row, and the ways to the rows that differ in it
rule_conditions  the rows at which a rule's `when` is true, or false
unmapped         what a condition reads that is in no column, and which resources differ in it
row_evaluator    the engine's variables and links, at one row
listings         the lists of registered resources that the store is asked for
table            the table's columns, under one policy

translation      one condition as SQL
operands         what a part of a condition stands for
functions, comparisons, times    the operators and functions that translate

sql              an expression, with quoted names and parameters
columns          a column's name and type, and its test against a list of ids
"""
