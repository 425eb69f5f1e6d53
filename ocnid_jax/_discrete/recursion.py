"""Z, the marginals and direct draws on a table of masses.

Every step adds or multiplies positive numbers, in logs. So the sums are the law itself, and a draw
that walks back through them is exact.
"""

from typing import Any

from jaxtyping import Array, Float, Int

from .._backend import lax, special, updating, xp
from .._orders.steps import INTEGRATE, NONE, SHIFT, Steps
from .._recursion import Forward, LogMasses, backward, forward
from .._sampling import streams
from .._special.scans import first_at_least

BySite = Float[Array, "sites k"]


def sums_and_marginals(steps: Steps, log_mass: BySite) -> tuple[Forward, BySite]:
    """The forward pass, and each site's log marginal."""
    algebra = LogMasses(log_mass[0])
    sums = forward(algebra, steps, log_mass)
    return sums, special.log_softmax(log_mass + backward(algebra, steps, sums)[0], 1)


def draw(steps: Steps, sums: Forward, keys: streams.Keys) -> Int[Array, "sites n"]:
    """The indices of the atoms of n draws.

    Going back through the steps, each draw picks one term of every sum that it has reached.
    """
    f, g = sums.f, sums.g
    (slots, k), n = g.shape, keys.shape[1]

    def undo_step(reached: Array, step: Array) -> tuple[Array, None]:
        """`reached` after one more step back.

        It has the atom at which each draw needs each slot, and then each site; or -1.
        """
        site, left, right, target, finish, carry = step
        at = reached[target]

        def pick_atom() -> Array:
            log_u = xp.log(streams.uniforms(keys, 1, g.dtype, 2 * target)[0])
            start = (target * k).astype(xp.int32)
            return first_at_least(g.ravel(), g[target, at] + log_u, start, k) - start

        own: Any = lax.cond(finish == INTEGRATE, pick_atom, lambda: at - (finish == SHIFT))
        # A step of discrete components has a site or a right factor, but not both.
        other = xp.where(site == NONE, g[right, own], f[site, own])
        share = special.sigmoid(g[carry, own] - (g[left, own] + other))
        is_carry = streams.uniforms(keys, 1, g.dtype, 2 * target + 1)[0] < share
        chosen = xp.stack([is_carry, ~is_carry, ~is_carry]) & (at >= 0)[None]
        rows = xp.stack([carry % slots, left, xp.where(site == NONE, right, slots + site)])
        return updating(reached, in_place=True)[rows].max(xp.where(chosen, own[None], -1)), None

    at_end = xp.where(xp.pad(steps.is_root, (0, len(f))), xp.int32(k - 1), -1)
    start = xp.repeat(at_end[:, None], n, 1)
    found = lax.scan(undo_step, start, steps.table, reverse=True)[0][slots:]
    return k - 1 - found if steps.is_reversed else found
