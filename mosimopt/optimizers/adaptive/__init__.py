"""AdaptiveParetoSearch: its stages and its proposals. The statistics are in ``mosimopt.models``.

``search.AdaptiveSearch`` is the one stage machine, for batches and for asynchronous calls:

1. ``schedule`` sizes a batch, and ``proposals.propose`` fills it. Most calls are picked by the
   ``acquisition`` function. The rest look for what the models have missed (``exploration``), or
   repeat a design that surprised them. ``streams`` says which calls share their random numbers,
   and ``scenarios`` gives each its scenario.
2. The driver simulates the batch, and the values join the observations in ``outputs``.
3. ``state.learn`` refits the models (``surrogate``), and evolves new fronts on them
   (``evolution``). Points are compared by a ``criterion.Criterion``.

The last batch tries out the front. ``answer`` chooses and reports solutions, ``outline`` draws
boxes around them, and ``diagnosis`` words the warnings. ``audit`` checks a warm start before it is
used. The tuned numbers are in ``tuning``.

Points are ``U``, in the unit ``cube``. Outputs are minimised objectives and then those with limits,
in the standard units of ``Observations``. ``F`` holds objectives scaled to the front's range, and
``m`` is their number.
"""
