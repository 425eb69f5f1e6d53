"""Equal coordinates as one site, whose density is the product of theirs.

`a = b` is the limit of |a - b| < δ. Where the product stays in its family, it amounts to adding
natural parameters; `product.py` takes the rest.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._orders.graph import padded_rows
from .._pytrees import library_of
from .._special.levels import Real
from .families.elementary import Uniform
from .families.family import Family
from .families.gamma import Beta, Gamma, InverseGamma
from .families.hazard import Exponential
from .families.logs import LogGamma
from .families.normal import HalfNormal, LogNormal, Normal, TruncatedNormal


def _unless_shifted(parameter: Real, widths: Real) -> Real:
    """The parameter, or NaN if its rounding has moved the product too far.

    `widths` is how far it has moved, in widths of the product.
    """
    allowed = 5e-7 if parameter.dtype == np.float64 else 5e-4
    return library_of(parameter, widths).where(widths > allowed, np.nan, parameter)


class _Members(NamedTuple):
    """Reductions over the members of each site. Parameters are [batch, site, member]."""

    present: np.ndarray
    """For each site and member, whether that is a real one and not padding."""

    def sum(self, x: Real) -> Real:
        return library_of(x).where(self.present[None], x, 0).sum(-1)

    def shape(self, x: Real, offset: int) -> Real:
        """The product's shape parameter, for densities with a factor t^±(shape - offset)."""
        total = self.sum(x - offset) + offset
        return _unless_shifted(total, np.finfo(total.dtype).eps * abs(total) ** 0.5)

    def normal(self, law: Any, drop: Any = 0) -> tuple[Real, Real]:
        """The product's loc, less `drop` times its variance; and its scale."""
        unit = law.scale.min(-1, keepdims=True)
        weights, origin = (unit / law.scale) ** 2, law.loc[..., :1]
        scale = unit[..., 0] / self.sum(weights) ** 0.5
        offset = self.sum(weights * (law.loc - origin)) / self.sum(weights)
        offset -= drop * scale * scale
        loc = origin[..., 0] + offset
        return _unless_shifted(loc, abs(loc - origin[..., 0] - offset) / scale), scale

    def log_normal(self, law: LogNormal) -> LogNormal:
        return LogNormal(*self.normal(law, self.sum(library_of(law.loc).ones_like(law.loc)) - 1))

    def log_gamma(self, law: LogGamma) -> LogGamma:
        """The product for a Dirichlet's gammas, of one rate, on the log scale.

        It is the gammas that are equal, and not their logs.
        """
        shape, count = self.shape(law.concentration, 1), self.sum(law.power)
        shift = library_of(shape).log(shape / count / law.concentration[..., 0])
        return LogGamma(shape, law.centre[..., 0] + shift, law.power[..., 0])


# Absent members repeat the first, so they change no maximum or minimum.
_PRODUCTS: dict[type, Callable[[_Members, Any], Family]] = {
    Beta: lambda of, f: Beta(of.shape(f.concentration1, 1), of.shape(f.concentration0, 1)),
    Exponential: lambda of, f: Exponential(of.sum(f.rate)),
    Gamma: lambda of, f: Gamma(of.shape(f.concentration, 1), of.sum(f.rate)),
    HalfNormal: lambda of, f: HalfNormal(of.normal(Normal(0 * f.scale, f.scale))[1]),
    InverseGamma: lambda of, f: InverseGamma(of.shape(f.concentration, -1), of.sum(f.scale)),
    LogGamma: _Members.log_gamma,
    LogNormal: _Members.log_normal,
    Normal: lambda of, f: Normal(*of.normal(f)),
    TruncatedNormal: lambda of, f: TruncatedNormal(*of.normal(f), f.low.max(-1), f.high.min(-1)),
    Uniform: lambda of, f: Uniform(f.low.max(-1), f.high.min(-1)),
}


def has_closed_form(families: Iterable[Family]) -> bool:
    """Whether the families are all of one type, which holds the product of their densities."""
    kind, *others = set(map(type, families))
    return not others and kind in _PRODUCTS


@np.errstate(all="ignore")
def merged(group: Family, slots: list[list[int]]) -> Family:
    """The group with one site for each list of indices in `slots`: the product of those members.

    Leaves lead with [batch, member]. A product with an invalid member has NaN parameters.
    """
    index = padded_rows(slots)
    alone = jax.tree.map(lambda leaf: leaf[:, index[:, 0]], group)
    if index.shape[1] == 1:
        return alone
    present, where = index >= 0, library_of(*jax.tree.leaves(group)).where
    members = jax.tree.map(lambda leaf: leaf[:, np.where(present, index, index[:, :1])], group)
    product, valid = _PRODUCTS[type(group)](_Members(present), members), members.is_valid().all(-1)
    return jax.tree.map(
        lambda tied, single: where(present[None, :, 1], where(valid, tied, np.nan), single),
        product,
        alone,
    )
