"""Benchmarks of mosimopt. Run each from a checkout, as ``python -m benchmarks.<group>.<name>``.

``papers`` reruns the papers' experiments, ``scoreboard`` compares the optimizers' fronts, and
``speed`` measures time and memory. ``suites`` has the problems, and ``results`` what was measured.
Every command takes ``--quick``, which makes a few small runs and saves nothing.
"""

from pathlib import Path

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parents[1] / "docs"
