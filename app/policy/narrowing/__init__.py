"""What an index can tell of who or what a lookup may list. It may keep too many, and never too few.

selections  sets of resources or users that an index can find, and their unions and intersections
conditions  the selection outside which a rule's `when` cannot have a given result
"""
