"""Laws with atoms. Of a `Family`'s methods they have validity, ends and `log_pdf`, the mass."""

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
"""Standard deviations."""


class Discrete(Family):
    broadcasts = False

    @np.errstate(all="ignore")
    def needs_float64(self) -> bool:
        """Whether float32 would move a whole number among its atoms, or its shift."""
        atoms = np.asarray(jax.tree.leaves(self)[0], np.float64)
        return bool(np.any((atoms % 1 == 0) & (atoms.astype(np.float32) != atoms)))

    def bulk(self) -> tuple[Real, Real]:
        """A first guess at where a table must reach."""
        raise NotImplementedError

    def log_outside(self, first: Real, last: Real) -> tuple[Real, Real]:
        """Upper bounds on the masses below one whole number and above another."""
        raise NotImplementedError


def _is_whole(x: Real) -> Mask:
    return xp.isfinite(x) & (x == xp.floor(x))


def _are_chances(log_p: Real, log_q: Real) -> Mask:
    return (log_p <= 0) & (log_q <= 0)


class Lattice(Discrete):
    """A count from 0, plus a whole `shift`. Its masses rise and then fall, or the reverse."""

    shift: Real

    def _most(self) -> Real | float:
        return xp.inf

    def _log_mass(self, k: Real) -> Real:
        raise NotImplementedError

    def _moments(self) -> tuple[Real, Real]:
        """The count's mean and variance."""
        raise NotImplementedError

    def _log_limit(self) -> Real | float:
        """What the ratio of successive masses tends to, monotonely, in an infinite tail."""
        return -xp.inf

    def _support(self) -> tuple[Real, Real]:
        return self.shift, self.shift + self._most()

    def log_pdf(self, x: Real) -> Real:
        k, most = lax.stop_gradient((x - self.shift, self._most()))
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
        series = -1 / xp.expm1(xp.minimum(xp.maximum(outer - inner, self._log_limit()), 0))
        bound = xp.log(xp.where(count < xp.inf, count, series)) + xp.maximum(outer, end)
        # A law that has stopped short of its nominal end, as with a rate of 0, has nothing there.
        is_spent = (outer == -xp.inf) & ((edges - self.shift - self._moments()[0]) * outwards >= 0)
        bound = xp.where(outer < inner, xp.fmin(bound, 0), 0)
        return tuple(xp.where((count <= 0) | is_spent, -xp.inf, bound))  # type: ignore[return-value]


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
        return is_count & _are_chances(self.log_p, self.log_q)

    def _most(self) -> Real:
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
        return _is_whole(self.shift) & ends & _are_chances(self.log_p, self.log_q)

    def _log_mass(self, k: Real) -> Real:
        return log_binomial(k, self.stops, self.log_p, self.log_q) - xp.log1p(k / self.stops)

    def _moments(self) -> tuple[Real, Real]:
        mean = self.stops * xp.exp(self.log_p - self.log_q)
        return mean, mean * xp.exp(-self.log_q)

    def _log_limit(self) -> Real:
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

    def _most(self) -> Real:
        return self.trials

    def _log_mass(self, k: Real) -> Real:
        """Likelihood times prior over posterior, which is the same at any p."""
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

    def _most(self) -> Real:
        return self.highest - self.shift

    def _log_mass(self, k: Real) -> Real:
        return xp.zeros_like(k) - xp.log1p(lax.stop_gradient(self._most()))

    def _moments(self) -> tuple[Real, Real]:
        return self._most() / 2, self._most() ** 2 / 12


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
        return special.log_softmax(xp.maximum(self.logits, LOG_ZERO))

    def log_pdf(self, x: Real) -> Real:
        atoms, logs = lax.stop_gradient(self.atoms), self._log_masses()
        rising = xp.sort(atoms)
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
