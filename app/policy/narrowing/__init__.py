"""What an index can tell of who or what a lookup may list. It may keep too many, and never too few.

selections  sets of resources or users that an index can find, and their unions and intersections
conditions  the selection outside which a rule's `when` cannot have a given result
relations   the steps by which a relation can come to be held
named       the subjects and resources that the question itself names
"""
