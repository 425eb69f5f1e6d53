"""Discrete laws. An *atom* is a point that has mass.

Of a `Family`'s methods they have only validity, the ends of the support, and `log_pdf`, which gives
the log mass.
"""

from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from ..._backend import lax, special, updating, xp
from ..._pytrees import library_of
from ..._special.counts import log_binomial, log_poisson
from ..._special.levels import Mask, Real
from ..._special.scans import LOG_ZERO, searchsorted
from .family import Family

_BULK = 9
"""How many standard deviations `bulk` reaches on either side of the mean."""


class Discrete(Family):
    """A law whose mass is all on atoms."""

    broadcasts = False

    @np.errstate(all="ignore")
    def needs_float64(self) -> bool:
        """Whether float32 would move a whole number among its atoms, or its shift."""
        atoms = np.asarray(jax.tree.leaves(self)[0], np.float64)
        return bool(np.any((atoms % 1 == 0) & (atoms.astype(np.float32) != atoms)))

    def bulk(self) -> tuple[Real, Real]:
        """A first guess at the lowest and the highest atom that a table must hold."""
        raise NotImplementedError

    def log_outside(self, first: Real, last: Real) -> tuple[Real, Real]:
        """Upper bounds on the log masses below the whole number `first` and above `last`."""
        raise NotImplementedError


def _is_whole(x: Real) -> Mask:
    return xp.isfinite(x) & (x == xp.floor(x))


def _are_log_probabilities(log_p: Real, log_q: Real) -> Mask:
    return (log_p <= 0) & (log_q <= 0)


class Lattice(Discrete):
    """A count from 0, plus a whole `shift`. Its masses rise and then fall, or the reverse."""

    shift: Real

    def _largest_count(self) -> Real | float:
        return xp.inf

    def _log_mass(self, k: Real) -> Real:
        """The log probability of the count k, which is in the support."""
        raise NotImplementedError

    def _moments(self) -> tuple[Real, Real]:
        """The count's mean and variance."""
        raise NotImplementedError

    def _log_limiting_ratio(self) -> Real | float:
        """The log of the monotone limit of the ratio of successive masses, in an infinite tail."""
        return -xp.inf

    def _support(self) -> tuple[Real, Real]:
        return self.shift, self.shift + self._largest_count()

    def log_pdf(self, x: Real) -> Real:
        k, most = lax.stop_gradient((x - self.shift, self._largest_count()))
        is_atom = _is_whole(x) & (k >= 0) & (k <= most)
        value = self._log_mass(xp.where(is_atom, k, 0))
        return xp.where(is_atom & ~(value < LOG_ZERO / 2), value, -xp.inf)

    def bulk(self) -> tuple[Real, Real]:
        mean, variance = self._moments()
        low, high = (self.shift + mean + sign * _BULK * xp.sqrt(variance) for sign in (-1, 1))
        return xp.clip(low, *self.support()), xp.clip(high, *self.support())

    def log_outside(self, first: Real, last: Real) -> tuple[Real, Real]:
        edges, ends = xp.stack([first, last]), xp.stack(self.support())
        outwards = xp.array([-1, 1], self.dtype)
        inner, outer, end = self.log_pdf(xp.stack([edges, edges + outwards, ends]))
        count = (ends - edges) * outwards
        # Bound a finite tail by its count times its largest mass, and an infinite one by a
        # geometric series. Where the masses still rise outwards, the bound is 1.
        series = -1 / xp.expm1(xp.minimum(xp.maximum(outer - inner, self._log_limiting_ratio()), 0))
        bound = xp.log(xp.where(count < xp.inf, count, series)) + xp.maximum(outer, end)
        # A law that has stopped short of its nominal end, as with a rate of 0, has nothing there.
        has_ended = (outer == -xp.inf) & ((edges - self.shift - self._moments()[0]) * outwards >= 0)
        bound = xp.where(outer < inner, xp.fmin(bound, 0), 0)
        return tuple(xp.where((count <= 0) | has_ended, -xp.inf, bound))  # type: ignore[return-value]


class Poisson(Lattice):
    rate: Real
    log_rate: Real

    @property
    def requirement(self) -> str:
        return "a finite rate >= 0, and a whole shift"

    def is_valid(self) -> Mask:
        return _is_whole(self.shift) & (self.rate >= 0) & (self.rate < xp.inf)

    def _log_mass(self, k: Real) -> Real:
        return log_poisson(k, self.rate, self.log_rate)

    def _moments(self) -> tuple[Real, Real]:
        return self.rate, self.rate


class Binomial(Lattice):
    trials: Real
    log_p: Real
    log_q: Real

    @property
    def requirement(self) -> str:
        return "a whole number of trials, a probability, and a whole shift"

    def is_valid(self) -> Mask:
        is_count = _is_whole(self.shift) & _is_whole(self.trials) & (self.trials >= 0)
        return is_count & _are_log_probabilities(self.log_p, self.log_q)

    def _largest_count(self) -> Real:
        return self.trials

    def _log_mass(self, k: Real) -> Real:
        return log_binomial(k, lax.stop_gradient(self.trials) - k, self.log_p, self.log_q)

    def _moments(self) -> tuple[Real, Real]:
        return self.trials * xp.exp(self.log_p), self.trials * xp.exp(self.log_p + self.log_q)


class NegativeBinomial(Lattice):
    """The number of outcomes of chance p, before `stops` of those of chance q."""

    stops: Real
    log_p: Real
    log_q: Real

    @property
    def requirement(self) -> str:
        return "a finite count > 0, a probability that lets the trials end, and a whole shift"

    def is_valid(self) -> Mask:
        ends = (self.stops > 0) & (self.stops < xp.inf) & (self.log_q > -xp.inf)
        return _is_whole(self.shift) & ends & _are_log_probabilities(self.log_p, self.log_q)

    def _log_mass(self, k: Real) -> Real:
        return log_binomial(k, self.stops, self.log_p, self.log_q) - xp.log1p(k / self.stops)

    def _moments(self) -> tuple[Real, Real]:
        mean = self.stops * xp.exp(self.log_p - self.log_q)
        return mean, mean * xp.exp(-self.log_q)

    def _log_limiting_ratio(self) -> Real:
        return self.log_p


class BetaBinomial(Lattice):
    trials: Real
    a: Real
    b: Real

    @property
    def requirement(self) -> str:
        return "a whole number of trials, finite concentrations > 0, and a whole shift"

    def is_valid(self) -> Mask:
        is_count = _is_whole(self.shift) & _is_whole(self.trials) & (self.trials >= 0)
        return is_count & (self.a > 0) & (self.b > 0) & (self.a + self.b < xp.inf)

    def _largest_count(self) -> Real:
        return self.trials

    def _log_mass(self, k: Real) -> Real:
        """The log of likelihood times prior over posterior, which is the mass at any p."""
        j, a, b = lax.stop_gradient(self.trials) - k, self.a, self.b
        logs = lax.stop_gradient((-xp.log1p((b + j) / (a + k)), -xp.log1p((a + k) / (b + j))))

        def log_beta(a: Real, b: Real) -> Real:
            return log_binomial(a, b, *logs) + xp.log(a) + xp.log(b) - xp.log(a + b)

        return log_binomial(k, j, *logs) + log_beta(a, b) - log_beta(a + k, b + j)

    def _moments(self) -> tuple[Real, Real]:
        n, total = self.trials, self.a + self.b
        mean = n * self.a / total
        return mean, mean * self.b / total * (total + n) / (total + 1)


class DiscreteUniform(Lattice):
    highest: Real

    @property
    def requirement(self) -> str:
        return "whole ends, with an atom between them"

    def is_valid(self) -> Mask:
        return _is_whole(self.shift) & _is_whole(self.highest) & (self.shift <= self.highest)

    def _largest_count(self) -> Real:
        return self.highest - self.shift

    def _log_mass(self, k: Real) -> Real:
        return xp.zeros_like(k) - xp.log1p(lax.stop_gradient(self._largest_count()))

    def _moments(self) -> tuple[Real, Real]:
        return self._largest_count() / 2, self._largest_count() ** 2 / 12


class Listed(Discrete):
    """Any atoms, in any order. One that is listed twice has both masses."""

    atoms: Float[Array, " n"]
    logits: Float[Array, " n"]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.atoms.shape, self.logits.shape)[:-1]

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        return jax.tree.map(lambda x: library_of(x).broadcast_to(x, (*shape, x.shape[-1])), self)

    @property
    def requirement(self) -> str:
        return "finite atoms, and probabilities that are finite, not negative and not all zero"

    def is_valid(self) -> Mask:
        return xp.isfinite(self.atoms).all() & xp.isfinite(self.logits.max())

    def _support(self) -> tuple[Any, Any]:
        has_mass = self.logits > -xp.inf
        return tuple(sign * xp.where(has_mass, sign * self.atoms, xp.inf).min() for sign in (1, -1))  # type: ignore[return-value]

    def _log_masses(self) -> Real:
        """The normalised log mass of each entry of the list."""
        return special.log_softmax(xp.maximum(self.logits, LOG_ZERO))

    def log_pdf(self, x: Real) -> Real:
        atoms, logs = lax.stop_gradient(self.atoms), self._log_masses()
        rising = xp.sort(atoms)
        # Equal atoms share one place in the sorted list, where their masses are added.
        place = searchsorted(rising, atoms)
        peak = updating(xp.full_like(logs, LOG_ZERO))[place].max(lax.stop_gradient(logs))
        total = updating(xp.zeros_like(logs))[place].add(xp.exp(logs - peak[place]))
        merged = peak + xp.log(xp.where(total > 0, total, 1))
        at = xp.minimum(searchsorted(rising, x), len(atoms) - 1)
        return xp.where((rising[at] == x) & (merged[at] > LOG_ZERO / 2), merged[at], -xp.inf)

    def bulk(self) -> tuple[Real, Real]:
        return self.support()

    def log_outside(self, first: Real, last: Real) -> tuple[Real, Real]:
        logs = xp.where(self.logits > -xp.inf, self._log_masses(), -xp.inf)
        sides = self.atoms < first, self.atoms > last
        return tuple(special.logsumexp(xp.where(side, logs, -xp.inf)) for side in sides)  # type: ignore[return-value]
