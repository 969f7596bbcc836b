"""A decision as a `WHERE` for the caller's own table.

sql          an expression, with quoted names and parameters
columns      a column's name and type, and its test against a list of ids
"""
