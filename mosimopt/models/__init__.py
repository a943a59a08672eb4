"""Statistical models of a simulator's outputs. They take points and values, and know no front.

Nothing here is changed by fitting: each fit returns a new object. Only ``Observations`` grows.

==========================  ======================================================================
to do                       read
==========================  ======================================================================
one output, alone           ``gaussian_process``, built from ``kernel``, ``trend`` and
                            ``hyperparameters``, and tuned by ``likelihood``
place a point for a model   ``embedding``, then ``coordinates``
put an output on its scale  ``units``, ``support`` and ``link``. ``scaling`` chooses the link, and
                            ``anchors`` the places of its tangents
say what matters            ``focus``
model the noise             ``variance_function`` and ``common_streams``, joined in ``noise``
all outputs of a run        ``surrogate``, which joins ``regression``, ``noise``, ``failure``,
                            ``calibration`` and ``shrinkage``
correct by fresh calls      ``reconciliation``
==========================  ======================================================================

Symbols
-------
==========  =========  ===========================================================================
symbol      shape      meaning
==========  =========  ===========================================================================
``U``       (n, d)     points of the unit cube, a column for each of the ``d`` free variables
``E``       (n, e)     their coordinates: the embedding, then the learned columns
``basis``   (n, t)     the trend's basis functions at ``E``
``Z``       (m, e)     the inducing points' coordinates, divided by the length scales
``K``       any        a matrix of kernel values
``L``       (m, m)     the lower Cholesky factor of the kernel at ``Z``
``Phi``     (n, p)     features with standard normal weights: ``m`` from the kernel, ``t`` from the
                       trend, and a constant
``R``       (p, p)     the lower Cholesky factor of the weights' posterior precision
``w``       (p,)       the weights' posterior mean
``y``       (n,)       one output's mean over each point's replications
``k``                  the number of an output. Arrays of all outputs have a column for each.
==========  =========  ===========================================================================

Words
-----
noise
    The variance of a replication, or of a mean of replications, around the point's true value.
    It is *raw* as the simulator gives it, and *residual* once common streams are allowed for. A
    regression multiplies it by a *noise factor* of its own, which tests of that regression omit.
discrepancy
    The variance of a point's true value around the smooth model, which replications do not reduce
    (Kennedy and O'Hagan 2001). It is a nugget that may differ between points.
distances
    Two measures, for each point, of how far it is from the region that the caller cares about.
    The discrepancy is ``nugget**2 + sum((rates * distances)**2)``, with learned rates. So points
    far away may disagree with the model without bending it.
latent
    On the scale of an output's link, where its Gaussian process lives. Estimates are on the
    output's own scale, with standard errors by the delta method.
inflation
    The factor by which a model has understated its variance at points that were new to it.
"""
