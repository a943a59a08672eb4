"""Rules on the variables: checking them, and finding points that keep them.

``rule_set`` is the way in. Linear rules go from ``parsing`` through ``linear`` into independent
``block``s, which sample by ``walk`` and repair by ``projection`` and ``lattice``. Any other rule is
a ``predicate``.
"""
