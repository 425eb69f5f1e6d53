"""Discrete distributions of TFP, NumPyro and SciPy, as families."""

# Parameters are any numbers here, until `_in_floats` makes arrays of them.
# mypy: disable-error-code="arg-type"

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._pytrees import is_concrete, library_of
from ..families.discrete import (
    BetaBinomial,
    Binomial,
    Discrete,
    DiscreteUniform,
    Listed,
    NegativeBinomial,
    Poisson,
)
from ..rounding import AsGiven


def unknown_discrete(label: str) -> ValueError:
    """The error for a discrete law that has no family here."""
    return ValueError(
        f"{label} is discrete, but is not a plain Poisson, binomial, negative binomial, geometric, "
        "Bernoulli, beta-binomial, discrete uniform or categorical law. List its atoms, as "
        "tfd.FiniteDiscrete(atoms, probs=p) or scipy.stats.rv_discrete(values=(atoms, p))."
    )


def _real(x: Any) -> Any:
    """x as a float array, which is NumPy's float64 if x is concrete."""
    return np.asarray(x, np.float64) if is_concrete(x) else x.astype(jnp.result_type(float, x))


def _logs(probs: Any, logits: Any = None) -> tuple[Any, Any]:
    """log p and log(1 - p), from the probabilities, or from the logits if those are None."""
    given = _real(logits if probs is None else probs)
    library = library_of(given)
    if probs is None:
        return -library.logaddexp(0, -given), -library.logaddexp(0, given)
    return library.log(given), library.log1p(-given)


def _log(x: Any) -> Any:
    return library_of(x := _real(x)).log(x)


def _poisson(rate: Any, log_rate: Any = None) -> Discrete:
    if rate is None:
        return Poisson(0, library_of(log_rate := _real(log_rate)).exp(log_rate), log_rate)
    return Poisson(0, rate, _log(rate))


def _listed(atoms: Any, probs: Any, logits: Any = None) -> Discrete:
    """The law with these atoms, or with 0, 1, 2, ... if they are None."""
    logits = _real(logits) if probs is None else _log(probs)
    return Listed(np.arange(logits.shape[-1]) if atoms is None else atoms, logits)


def _equally_likely(atoms: Any) -> Discrete:
    return Listed(atoms, np.zeros(atoms.shape[-1], np.int32))


def _probs_and_logits(law: Any) -> tuple[Any, Any]:
    """The law's `probs` and `logits`, with None for the one that it was not given.

    TFP keeps only the one that it was given. NumPyro would work out the other.
    """
    if hasattr(law, "arg_constraints"):
        return (law.probs, None) if "probs" in law.arg_constraints else (None, law.logits)
    return law.probs, law.logits


def _gamma_poisson(law: Any) -> Discrete:
    return NegativeBinomial(0, law.concentration, *_logs(None, -_log(law.rate)))


_Reader = Callable[[Any], Discrete]
_SHARED: dict[str, Any] = {
    "Bernoulli": lambda law: Binomial(0, 1, *_logs(*_probs_and_logits(law))),
    "Binomial": lambda law: Binomial(0, law.total_count, *_logs(*_probs_and_logits(law))),
    "Geometric": lambda law: NegativeBinomial(0, 1, *_logs(*_probs_and_logits(law))[::-1]),
    "NegativeBinomial": lambda law: NegativeBinomial(
        0, law.total_count, *_logs(*_probs_and_logits(law))
    ),
    "Categorical": lambda law: _listed(None, *_probs_and_logits(law)),
    "BetaBinomial": lambda law: BetaBinomial(
        0,
        law.total_count,
        law.concentration1,
        law.concentration0,
    ),
}
_BY_LIBRARY: dict[str, dict[str, _Reader]] = {
    "tensorflow_probability": _SHARED
    | {
        "Poisson": lambda law: _poisson(law.rate, law.log_rate),
        "FiniteDiscrete": lambda law: _listed(law.outcomes, *_probs_and_logits(law)),
        "Deterministic": lambda law: _equally_likely(law.loc[..., None]),
        "Empirical": lambda law: _equally_likely(law.samples),
    },
    "numpyro": {f"{name}{by}": read for name, read in _SHARED.items() for by in ("Probs", "Logits")}
    | {
        "BetaBinomial": _SHARED["BetaBinomial"],
        "Poisson": lambda law: _poisson(law.rate),
        "GammaPoisson": _gamma_poisson,
        "NegativeBinomial2": _gamma_poisson,
        "DiscreteUniform": lambda law: DiscreteUniform(law.low, law.high),
    },
}
BY_SCIPY_NAME: dict[str, Any] = {
    "poisson": _poisson,
    "bernoulli": lambda p: Binomial(0, 1, *_logs(p)),
    "binom": lambda n, p: Binomial(0, n, *_logs(p)),
    "nbinom": lambda n, p: NegativeBinomial(0, n, *_logs(p)[::-1]),
    "geom": lambda p: NegativeBinomial(1, 1, *_logs(p)[::-1]),
    "betabinom": lambda n, a, b: BetaBinomial(0, n, a, b),
    "randint": lambda low, high: DiscreteUniform(low, high - 1),
    "rv_discrete": _listed,
}
"""For each of SciPy's names, a function from its shape parameters to the family."""


def _shifted(family: Any, loc: Any) -> Discrete:
    """The family with all its atoms moved by `loc`."""
    moved = {"atoms": loc[..., None]} if isinstance(family, Listed) else {"shift": loc}
    moved |= {"highest": loc} if isinstance(family, DiscreteUniform) else {}
    return dataclasses.replace(family, **{k: getattr(family, k) + by for k, by in moved.items()})


def _in_floats(family: Any) -> Discrete:
    """The family with a float array for each parameter."""
    found = jax.tree.map(_real, family)
    if isinstance(family, Listed) and getattr(family.atoms, "dtype", None) == np.float32:
        # Keep the dtype, which shows that the atoms have been rounded.
        return dataclasses.replace(found, atoms=family.atoms)
    return found


@np.errstate(all="ignore")
def built(name: str, *shapes: Any, loc: Any = 0) -> Discrete:
    """The family with SciPy's name and shapes."""
    family = BY_SCIPY_NAME[name](*shapes)
    return _in_floats(_shifted(family, np.asarray(loc)) if np.any(loc) or np.ndim(loc) else family)


@np.errstate(all="ignore")
def read_discrete(law: Any) -> Discrete | None:
    """The family of a discrete TFP or NumPyro law, or None if it is not one that is known here.

    A subclass is not known, since it may have any law.
    """
    library, name = type(law).__module__.partition(".")[0], type(law).__name__
    read = _BY_LIBRARY.get(library, {}).get(name)
    return _in_floats(read(AsGiven(law))) if read and not len(law.event_shape) else None
