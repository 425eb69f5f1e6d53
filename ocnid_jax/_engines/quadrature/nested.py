"""The quick rule's nested integrals and their derivatives, in plain products.

Each G is kept over its own total, so only the logs of the totals can leave the range of floats.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._components.chain import Chain
from ..._orders.observed import Stepped, Top
from ..._orders.steps import Steps
from ..._special import legendre, levels
from ..._special.fusion import anywhere, computed_once
from ..._special.legendre import Rule
from ..._special.levels import Real
from ..._special.scans import LOG_ZERO, turned

Masses = Float[Array, "m panels nodes"]
"""Densities times the panels' widths."""


class Nested(NamedTuple):
    log_z: Float[Array, ""]
    slopes: Masses
    """Of log Z, in the masses."""
    largest_sway: Float[Array, ""]
    """The most that log Z gains for a constant added to any G."""


def nested(rule: Rule, chain: Chain, masses: Masses) -> Nested:
    """The masses and their slopes are listed by component, and not by site."""
    placing = chain.placing
    masses = masses if placing is None else masses[placing]
    if isinstance(chain.graph, Stepped):
        steps = chain.graph.steps
        found = _by_steps(rule, steps, turned(steps.upside_down, masses))
        found = found._replace(slopes=turned(steps.upside_down, found.slopes))
    else:
        found = _along_chain(rule, chain.graph, masses)  # type: ignore[arg-type]
    if placing is None:
        return found
    site_of = jnp.zeros_like(placing).at[placing].set(jnp.arange(len(placing), dtype=placing.dtype))
    return found._replace(slopes=found.slopes[site_of])


def _integral(rule: Rule, integrand: Real) -> tuple[Real, Real]:
    """Up to each node, and over all."""
    gains = legendre.apply(rule.weights, integrand)
    earlier = legendre.apply(np.tri(len(gains), k=-1), gains)
    return earlier[:, None] + legendre.apply(rule.partial, integrand), gains.sum()


def _along_chain(rule: Rule, top: Top | None, masses: Masses) -> Nested:
    sites = jnp.arange(len(masses), dtype=jnp.int32)

    def add_site(g: Real, site: tuple[Real, Real, Array]) -> tuple[Real, Real]:
        mass, nudge, number = site
        in_turn = True if top is None else (top.unseen <= number) & (number < top.present)
        running, total = _integral(rule, mass * jnp.where(in_turn, g, 1))
        total = jnp.where(in_turn, total, 1)
        grown = running * (1 / total)
        if top is not None:
            # An item that was not placed need only lie below.
            grown = jnp.where(in_turn, grown, g * running)
        return grown + nudge, jnp.log(total)

    def log_z(masses: Masses, nudges: Real) -> Real:
        return lax.scan(add_site, jnp.ones_like(masses[0]), (masses, nudges, sites))[1].sum()

    both = jax.value_and_grad(log_z, (0, 1))
    value, (slopes, sways) = both(masses, jnp.zeros_like(masses[:, 0, 0]))
    return Nested(value, slopes, jnp.abs(sways).max())


def _by_steps(rule: Rule, steps: Steps, masses: Masses) -> Nested:
    """Under `vmap` all take as many steps as the longest. Padding goes to the spare slot."""
    table, is_root, zero = steps.table[:, :4], steps.is_root, jnp.zeros((), masses.dtype)

    def ascend(state: tuple[Array, Real, Real]) -> tuple[Array, Real, Real]:
        done, g, log_totals = state
        site, left, right, target = table[done]
        product = g[left] * g[right]
        running, total = _integral(rule, masses[site] * product)
        total = jnp.where(site < 0, 1, jnp.maximum(jnp.abs(total), levels.tiny(total)))
        log_term = jnp.maximum(log_totals[left] + log_totals[right] + jnp.log(total), LOG_ZERO)
        logs = jnp.stack([log_totals[target], log_term])
        log_total = jnp.logaddexp(*logs)
        old, new = computed_once(jnp.exp(logs - log_total) / jnp.stack([zero + 1, total]))
        grown = computed_once(old * g[target] + new * jnp.where(site < 0, product, running))
        return done + 1, g.at[target].set(grown), log_totals.at[target].set(log_total)

    blank = jnp.zeros((len(is_root), *masses.shape[1:]), masses.dtype)
    start = jnp.int32(0), blank.at[0].set(1), jnp.full(len(blank), zero + LOG_ZERO).at[0].set(0)
    count, g, log_totals = lax.while_loop(lambda s: anywhere(s[0] < steps.length), ascend, start)
    site, left, right, target = table.T
    is_term, is_last = site >= 0, is_root[target].astype(masses.dtype)
    factors = jnp.exp(
        jnp.where(is_term, log_totals[left] + log_totals[right] - log_totals[target], 0)
    )
    pull_back = jax.linear_transpose(lambda integrand: _integral(rule, integrand), masses[0])

    def descend(done: Array, state: tuple[Real, Real, Real]) -> tuple[Any, ...]:
        """`pulls` are the slopes of log Z in each slot's G."""
        (pulls, slopes, sways), i = state, count - 1 - done
        site, left, right, target = table[i]
        pull, first, second = computed_once(pulls[target]), g[left], g[right]
        above = jnp.where(site < 0, 0, factors[i] * pull_back((pull, is_last[i]))[0])
        passed = computed_once(jnp.where(site < 0, pull, above * masses[site]))
        pulls = pulls.at[left].add(passed * second).at[right].add(passed * first)
        return pulls, slopes.at[site].add(above * first * second), sways.at[i].set(pull.sum())

    start = blank, jnp.zeros_like(masses), jnp.zeros_like(factors)
    _, slopes, sways = lax.fori_loop(jnp.int32(0), count, descend, start)
    largest_sway = jnp.where(is_term, factors * jnp.abs(sways), 0).max()
    return Nested(jnp.where(is_root, log_totals, 0).sum(), slopes, largest_sway)
