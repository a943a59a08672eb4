"""AdaptiveParetoSearch: its stages and its proposals. The statistics are in ``mosimopt.models``.

One step of the search is ``AdaptiveSearch.ask`` and ``tell``, in ``search``:

1. ``schedule`` sizes a batch, and ``proposals.propose`` shares it among the kinds of proposal. Most
   calls are *probes* around the front (``acquisition``). The rest look for what the models have
   missed (``exploration``), as far as their ``record`` has earned it.
2. The driver simulates the batch, and the values join the observations.
3. ``state.update`` tests the models on the new values, refits them, and evolves new fronts on them
   (``evolution``). Points are compared by a ``criterion.Criterion``.

The batches before there is a model are in ``designs``. At the end ``solutions`` chooses the points,
``confirmation`` corrects their estimates by fresh calls, ``answer`` reports them, ``outline`` draws
boxes around them, and ``diagnosis`` words the warnings. The tuned numbers are in ``tuning``.

Points are ``U``, in the unit cube. Outputs are minimised objectives and then those with limits
(``outputs``), in the standard units of ``Observations``. ``F`` holds objectives scaled to the
front's range, and ``m`` is their number.
"""
