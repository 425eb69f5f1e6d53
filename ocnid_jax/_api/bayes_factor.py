"""`log_bayes_factor`: an order hypothesis against no constraint."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import _faults
from .._calls.errors import raise_first
from .._calls.normalizer import log_z
from .._calls.problem import Components, Problem
from .._calls.programs import BySite, Effort, as_jax, program, suits_host
from .._calls.surveys import spoil
from .._components.chain import Chain
from .._components.families.gamma import Gamma
from .._components.readers.read import refuse_masked
from .._components.ties import can_tie
from .._engines.quadrature.survey import tolerance
from .._faults import Cause, Fault
from .._orders.order import Order
from .._pytrees import is_concrete, library_of
from .._tfp import tfd


def log_bayes_factor(
    prior: Components,
    posterior: Components,
    order: Order | None = None,
    *,
    decreasing: bool = False,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "*batch"]:
    """The log Bayes factor of an order, equalities included, against no constraint.

    It is the order's posterior probability over its prior probability. An equality a = b is the
    limit of |a - b| < δ, which makes that a ratio of densities.

    Parameters
    ----------
    prior, posterior
        The laws with no constraint: independent components, or a ``tfd.Dirichlet`` for each.
    order, decreasing
        As for `sample`.
    throw, panels
        As for `log_normalizer`. The error is at most that of its two calls.
    """
    if _is_dirichlet(prior) != _is_dirichlet(posterior):
        raise TypeError("The prior and the posterior must both be Dirichlet, or neither.")
    problems = [Problem.read(_independent(law), decreasing, order) for law in (prior, posterior)]
    if problems[0].size != problems[1].size:
        sizes = " and ".join(str(problem.size) for problem in problems)
        raise ValueError(f"The prior and the posterior have {sizes} components.")
    before, after = (
        _log_weight(law, problem, throw, panels)
        for law, problem in zip((prior, posterior), problems, strict=True)
    )
    if throw and is_concrete(before) and np.any(np.asarray(before) == -np.inf):
        raise ValueError("The prior gives this order no probability, so it has no Bayes factor.")
    library = library_of(before, after)
    before, after = library.broadcast_arrays(before, after)
    return as_jax(after - library.where(before == -np.inf, np.nan, before))


def _is_dirichlet(law: Any) -> bool:
    return isinstance(law, tfd.Dirichlet)


def _independent(law: Any) -> Components:
    """A Dirichlet vector is gammas over their sum, so it is in order when they are."""
    if not _is_dirichlet(law):
        return law
    refuse_masked(law, "The Dirichlet")
    return Gamma(law.concentration, np.ones((), law.concentration.dtype))  # type: ignore[arg-type]


@np.errstate(all="ignore")
def _log_weight(law: Any, problem: Problem, throw: bool, panels: int | None) -> Array:
    weight, ties = log_z(problem, throw, panels), problem.size - problem.sites
    on_host = suits_host(problem)
    # One hypothesis compiles all that the next ones will need.
    if problem.layout is None or not (ties or (on_host and all(map(can_tie, problem.blocks)))):
        return weight
    problem = jax.tree.map(np.asarray, problem) if on_host else problem
    apart = dataclasses.replace(problem, layout=None, decreasing=False)
    site_of = BySite(np.tile(np.array(problem.layout.site_of, np.int32), (problem.count, 1)))  # type: ignore[union-attr]
    tied = dataclasses.replace(problem.chains(), graph=None)
    log_mass, fault = problem.unflatten(_log_tie_mass(apart, Effort(), tied, site_of))
    if throw:
        raise_first(problem, fault)
    if _is_dirichlet(law):
        # The gammas' differences are the proportions' times their sum, an independent gamma.
        # The ratio Γ(total) / Γ(total - ties) is a product; as two logs it would cancel.
        total = problem.filled()[0].concentration.sum(-1, keepdims=True)  # type: ignore[union-attr]
        steps = np.arange(1, ties + 1, dtype=total.dtype).reshape((1,) * (total.ndim - 1) + (ties,))
        log_mass = log_mass + library_of(total).log(total - steps).sum(-1)
    return weight + log_mass


@program()
def _log_tie_mass(apart: Chain, tied: Chain, sites: BySite) -> tuple[Array, Fault]:
    """log ∫ ∏ f_j over each set of equal coordinates, which is their product over its own law."""
    x = jax.lax.stop_gradient(tied).rough_quantile(tied.repeat(jnp.array([-1, 0, 1], tied.dtype)))
    site_of = jnp.where(apart.real(), sites.values, tied.size)
    product = jax.ops.segment_sum(apart.log_pdf(x[sites.values]), site_of, tied.size)
    is_tied = jax.ops.segment_sum(jnp.ones_like(site_of), site_of, tied.size) > 1
    low, middle, high = jnp.where(is_tied[:, None], product - tied.log_pdf(x), 0).T
    # The ratio is the same at any point, unless rounding has moved the product or spoilt it.
    error = jnp.abs(low + high - 2 * middle) + (high - low) ** 2 / 4
    is_off = ~(error <= tolerance(tied.dtype) / 2 * jnp.maximum(jnp.abs(middle), 1))
    fault = _faults.flag(Cause.UNRESOLVED_TIE, is_tied & (is_off | (x[:, 0] >= x[:, 2])))
    return spoil(middle.sum(), fault), fault
