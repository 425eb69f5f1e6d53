"""All that the PyMC and NumPyro packages may use beyond the public names."""

from ._api.density import log_product
from ._api.region import Region
from ._backend import using_numpy, xp
from ._components.families.wrappers import Affine, Truncated
from ._components.readers.discrete import built as discrete_family
from ._components.readers.read import FAMILIES, as_family
from ._faults import Cause, has_cause, in_row
from ._masks import filled, is_masked, unmasked
from ._normalizer import log_normalizer_and_fault
from ._orders.discrete_steps import (
    CUMULATE,
    FIRST_SITE,
    ONE,
    SHIFT,
    AtomSteps,
    SiteOrder,
    atom_steps,
    site_order,
)
from ._orders.downsets import log_share, require_plan
from ._orders.graph import Graph
from ._orders.layout import lay_out
from ._orders.observed import Stepped
from ._orders.steps import Steps
from ._problem.accuracy import with_enough_panels
from ._problem.packed import Packed
from ._problem.problem import Problem
from ._pytrees import is_concrete
from ._rankings.arrays import mistakes, ranked_by, refuse_mistakes
from ._rankings.data import rows_of
from ._rankings.likelihood import routed
from ._rankings.ranked import NORMAL_PAIR, PLACKETT_LUCE, Ranked, in_closed_form
from ._rankings.rows import Pattern, Rows
from ._sampling.checks import allowed_displacement
from ._special.legendre import Rule

__all__ = [
    "CUMULATE",
    "FAMILIES",
    "FIRST_SITE",
    "NORMAL_PAIR",
    "ONE",
    "PLACKETT_LUCE",
    "SHIFT",
    "Affine",
    "AtomSteps",
    "Cause",
    "Graph",
    "Packed",
    "Pattern",
    "Problem",
    "Ranked",
    "Region",
    "Rows",
    "Rule",
    "SiteOrder",
    "Stepped",
    "Steps",
    "Truncated",
    "allowed_displacement",
    "as_family",
    "atom_steps",
    "discrete_family",
    "filled",
    "has_cause",
    "in_closed_form",
    "in_row",
    "is_concrete",
    "is_masked",
    "lay_out",
    "log_normalizer_and_fault",
    "log_product",
    "log_share",
    "mistakes",
    "ranked_by",
    "refuse_mistakes",
    "require_plan",
    "routed",
    "rows_of",
    "site_order",
    "unmasked",
    "using_numpy",
    "with_enough_panels",
    "xp",
]
