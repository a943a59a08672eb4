"""The statistical model of one output's mean. It takes designs and values, and knows no search.

``response.Response`` fits it to any calls. ``fitting.fit_mean`` fits it step by step as calls come
in, and returns a ``mean.MeanModel``. A fit changes nothing: only ``Observations`` grows.

The model
---------
A call at the design ``x`` gives ``y`` with the mean ``mu(x)``. No law is assumed for it::

    g(mu(x)) = c + basis(x) @ beta + k(x) + e(x)                  (link, trend, gaussian_process)
    var(y)   = known(mu) + sum_j theta_j t_j(mu)                  (noise)
    var(e)   = nugget**2 + (rate * distance(x))**2                (gaussian_process)

``g`` is a link, whose scale is called *latent*. The trend has a quadratic and splines, with normal
coefficients ``beta``. ``k`` is a Gaussian process with a Matern 5/2 kernel. ``e`` is the
*discrepancy* (Kennedy and O'Hagan 2001): independent between designs, and the same in every call at
one design. It grows with the distance from the designs of interest, so that remote designs may
disagree with the model without bending it. A design whose replications contradict the model is
given as much of it as they show. Standard errors that were recorded with the values enter ``known``
or the scatter within designs (``stated``).

The fit
-------
Values are never transformed. The link is replaced by its tangent at an *anchor* ``a``, as in
iteratively reweighted least squares. A design with ``n`` calls of the mean ``ybar`` then gives::

    z = g(a) + g'(a) (ybar - a),    with the variance    var(e) + g'(a)**2 var(y | a) / n

1. ``anchors`` sets ``a`` from what the other designs predict. A design's own calls move it far only
   if they agree with one another, so a rare loss keeps its whole weight.
2. ``common_streams`` takes out of each call what the other calls on its random stream reveal.
3. ``likelihood`` moves the ``hyperparameters`` towards their posterior mode. The likelihood is that
   of the ``z`` and of the scatter within designs. It also chooses between a few links.
4. ``gaussian_process`` conditions on the ``z``. That is exact up to 160 designs, and sparse beyond.

The error
---------
With ``v`` for the posterior variance of ``g(mu(x))``, the reported latent variance is::

    dispersion * inflation(x) * v  +  common share * var(y | mu) g'(mu)**2  +  bias**2

``inflation`` comes from held-out designs around ``x``, and ``bias`` from the latest designs before
they were fitted (``calibration``). ``dispersion`` is Pearson's statistic. The middle term is the
shift that common streams give all designs alike. Skewed noise widens the error further.
With few designs, a final answer's ``v`` is at least that of a ``jackknife``, which repeats the
tuning. ``diagnostics`` finds the outputs for which no error can be promised.

Measures and scenarios
----------------------
``measure.MeasureModel`` puts a measure together from such models of means, which ``parts`` fits::

    y = location(x) + scale(x) * residual                         (parts)
    quantile(x) = location(x) + scale(x) * shape(x)               (and so a tail mean)

``shape`` is nearly constant: it is the mean of the pooled residuals' pseudo-values. With scenarios,
``joint`` models the mean of each design in each scenario, and takes their weighted mean or worst.

Symbols
-------
==========  =========  ===========================================================================
symbol      shape      meaning
==========  =========  ===========================================================================
``U``       (n, d)     points of the unit cube, a column for each of the ``d`` free variables
``E``       (n, e)     their ``embedding``
``Z``       (m, e)     the inducing points' embedding, divided by the length scales
``L``       (m, m)     the lower Cholesky factor of the kernel at ``Z``
``Phi``     (n, p)     features with standard normal weights: of the kernel, the trend and ``c``
``R``       (p, p)     the lower Cholesky factor of the weights' posterior precision
``w``       (p,)       the weights' posterior mean
``k``                  the number of an output. Arrays of all outputs have a column for each.
==========  =========  ===========================================================================
"""
