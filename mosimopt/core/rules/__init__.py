"""Rules on the variables: checking them, and finding points that keep them.

``rule_set`` is the way in. Linear rules go from ``parsing`` to ``linear``, which makes them a
``polytope`` in the coordinates of a ``frame`` and splits that into independent ``block``s. Those
sample by ``walk``, and repair by ``projection`` and ``lattice``. Any other rule is a ``predicate``.
"""
