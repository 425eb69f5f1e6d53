"""Two rules to integrate over the log precision v = -2 log s, with errors known in advance.

At any x the joint density of v and x is, as a function of v, a multiple of

    exp(a v - e^v (df + Q) / 2),    where a = (df + m) / 2 and Q = Σ ((x - loc) / scale)².

That is one curve, the law of the log of a gamma variable, moved along by Q. A rule's relative error
on that curve is therefore its relative error in the density at every x, and so in Z, in each
marginal and in the law of the draws.
"""

import math

import numpy as np
from jaxtyping import Float

from .._backend import using_numpy
from .._special.gamma_beta import gamma_log_density

PerNode = Float[np.ndarray, " nodes"]

TOLERANCE = 1e-8
_MOST_GAUSS_NODES = 8


def log_density_of_log_gamma(a: float, y: PerNode | float) -> np.ndarray:
    """The log density at y of the log of a gamma variable with the shape a and the mean 1."""
    with using_numpy(may_compile=False):
        return np.asarray(gamma_log_density(np.float64(a), np.asarray(y, float)))  # type: ignore[arg-type]


def trapezoid_step(a: float) -> float:
    """The step at which the trapezoid rule errs by `TOLERANCE`, wherever the curve lies.

    By Poisson's summation formula the error is 2 |Γ(a + iy)| / Γ(a), with y = 2π / step. The log of
    that ratio is at most (a / 2) log(1 + y² / a²) - y atan(y / a).
    """
    goal = math.log(2 / TOLERANCE)
    y = math.sqrt(2 * a * goal)
    for _ in range(8):  # Newton's method, on a convex function.
        y -= (y * math.atan(y / a) - a / 2 * math.log1p((y / a) ** 2) - goal) / math.atan(y / a)
    return 2 * math.pi / y


def gauss_rule(df: float, m: int, cutoff: float) -> tuple[PerNode, PerNode] | None:
    """A Gauss–Laguerre rule's offsets from the peak and log weights; None if it needs many nodes.

    It holds at all x whose density is within e^-`cutoff` of the highest. With many degrees of
    freedom those hardly move the curve, so three nodes do the work of fifteen.
    """
    # Q is about a χ² variable of up to 2m degrees, so it seldom strays further from its mean.
    a, most_q = (df + m) / 2, 2.7 * cutoff + 3 * m
    for n in range(2, _MOST_GAUSS_NODES + 1):
        # The rule's error term, for the factor that such a Q puts on the curve.
        if (a * (most_q / df) ** 2) ** n / math.perm(2 * n, n) <= TOLERANCE:
            # Golub and Welsch's method, since SciPy's weights overflow for a large shape.
            k = np.arange(n)
            jacobi = np.diag(2.0 * k) + np.diag(np.sqrt(k * (k + a - 1))[1:], -1)
            excess, vectors = np.linalg.eigh(jacobi)
            offsets = np.log1p(excess / a)
            return offsets, np.log(vectors[0] ** 2) - log_density_of_log_gamma(a, offsets)
    return None
