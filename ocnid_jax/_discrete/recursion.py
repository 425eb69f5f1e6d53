"""Z, the marginals and direct draws on a table, by the steps of `_orders.atoms`.

Every step adds or multiplies positive numbers, in logs. So the sums are the law itself, and a draw
that walks back through them is exact.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from .._backend import lax, special, updating, xp
from .._orders.discrete_steps import CUMULATE, FIRST_SITE, ONE, SHIFT, AtomSteps
from .._sampling import streams
from .._special.cumulative import cumlogsumexp
from .._special.fusion import computed_once
from .._special.scans import LOG_ZERO, first_at_least, shifted

Slots = Float[Array, "slots k"]
BySite = Float[Array, "sites k"]


def _turned(steps: AtomSteps, x: Array) -> Array:
    return xp.flip(x) if steps.is_reversed else x


def _listed(steps: AtomSteps, sites: int) -> Any:
    return FIRST_SITE + sites + np.arange(len(steps.table), dtype=np.int32), steps.table


def ascend(steps: AtomSteps, log_mass: BySite) -> Slots:
    finishes = (lambda x: x), cumlogsumexp, lambda x: shifted(x, LOG_ZERO)

    def take_step(slots: Slots, step: tuple[Array, Array]) -> tuple[Slots, None]:
        target, (a, b, c, finish) = step
        value = xp.logaddexp(slots[a], xp.maximum(slots[b] + slots[c], LOG_ZERO))
        return updating(slots, in_place=True)[target].set(lax.switch(finish, finishes, value)), None

    rows = (FIRST_SITE, len(steps.table)), (0, 0)
    start = updating(xp.pad(_turned(steps, log_mass), rows, constant_values=LOG_ZERO))[ONE].set(0)
    return lax.scan(take_step, start, _listed(steps, len(log_mass)))[0]


def log_marginals(steps: AtomSteps, log_mass: BySite, slots: Slots) -> BySite:
    """Each mass times the slope of Z in it, over Z."""
    m = len(log_mass)
    transposes = (
        (lambda x: x),
        lambda x: cumlogsumexp(x[::-1])[::-1],
        lambda x: shifted(x[::-1], LOG_ZERO)[::-1],
    )

    def undo_step(slopes: Slots, step: tuple[Array, Array]) -> tuple[Slots, None]:
        target, (_, b, c, finish) = step
        cotangent, parts = lax.switch(finish, transposes, slopes[target]), step[1][:3]
        passed = xp.maximum(
            xp.stack([cotangent, cotangent + slots[c], cotangent + slots[b]]), LOG_ZERO
        )
        return updating(slopes, in_place=True)[parts].set(
            computed_once(xp.logaddexp(slopes[parts], passed))
        ), None

    start = updating(xp.full_like(slots, LOG_ZERO))[-1, -1].set(0)
    slopes = lax.scan(undo_step, start, _listed(steps, m), reverse=True)[0]
    return special.log_softmax(log_mass + _turned(steps, slopes[FIRST_SITE : FIRST_SITE + m]), 1)


def draw(steps: AtomSteps, slots: Slots, keys: streams.Keys) -> Int[Array, "sites n"]:
    """The atoms' numbers. A slot is *wanted* at an atom if the draw is one of its terms there."""
    m, (count, k), n = len(slots) - FIRST_SITE - len(steps.table), slots.shape, keys.shape[1]

    def undo_step(wanted: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        target, (a, b, c, finish) = step
        at = wanted[target]

        def spread() -> Array:
            log_u = xp.log(streams.uniforms(keys, 1, slots.dtype, 2 * target)[0])
            start = (target * k).astype(xp.int32)
            return first_at_least(slots.ravel(), slots[target, at] + log_u, start, k) - start

        own: Any = lax.cond(finish == CUMULATE, spread, lambda: at - (finish == SHIFT))
        share = special.sigmoid(slots[a, own] - (slots[b, own] + slots[c, own]))
        takes_a = streams.uniforms(keys, 1, slots.dtype, 2 * target + 1)[0] < share
        passed = xp.where(xp.stack([takes_a, ~takes_a, ~takes_a]) & (at >= 0)[None], own[None], -1)
        return updating(wanted, in_place=True)[step[1][:3]].max(passed), None

    start = updating(xp.full((count, n), -1, xp.int32))[-1].set(k - 1)
    wanted = lax.scan(undo_step, start, _listed(steps, m), reverse=True)[0]
    found = wanted[FIRST_SITE : FIRST_SITE + m]
    return k - 1 - found[::-1] if steps.is_reversed else found
