"""Each coordinate's own law under the order: its density and cdf, its moments, its quantiles.

These take a `Problem` of any kind, and send it to the quadrature, to the discrete sums or to a
mixture over a shared scale.
"""
