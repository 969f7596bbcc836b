"""Pages that browse and change the facts: groups, resources, attributes and the grants of relations."""
