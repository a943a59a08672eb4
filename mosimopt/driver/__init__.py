"""One driver joins an algorithm to a simulator. ``fit``, ``start`` and ``to_pymoo`` lead to it."""
