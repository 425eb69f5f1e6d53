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
from ._orders.poset import Poset, chain_of, poset_of
from ._orders.steps import INTEGRATE, NONE, ONE, SHIFT, Steps
from ._problem.accuracy import with_enough_panels
from ._problem.coordinates import to_coordinates, to_sites
from ._problem.packed import Packed
from ._problem.problem import Problem
from ._problem.reading import read_problem
from ._pytrees import is_concrete
from ._rankings.arrays import mistakes, ranked_by, refuse_mistakes
from ._rankings.data import rows_of
from ._rankings.likelihood import routed
from ._rankings.ranked import NORMAL_PAIR, PLACKETT_LUCE, Ranked, form_for_rows, in_closed_form
from ._rankings.rows import Rows, distinct_rows
from ._recursion import LogMasses, forward, log_z_of_one_law
from ._sampling.checks import allowed_displacement
from ._special.legendre import Rule
from ._special.scans import LOG_ZERO

__all__ = [
    "FAMILIES",
    "INTEGRATE",
    "LOG_ZERO",
    "NONE",
    "NORMAL_PAIR",
    "ONE",
    "PLACKETT_LUCE",
    "SHIFT",
    "Affine",
    "Cause",
    "LogMasses",
    "Packed",
    "Poset",
    "Problem",
    "Ranked",
    "Region",
    "Rows",
    "Rule",
    "Steps",
    "Truncated",
    "allowed_displacement",
    "as_family",
    "chain_of",
    "discrete_family",
    "distinct_rows",
    "filled",
    "form_for_rows",
    "forward",
    "has_cause",
    "in_closed_form",
    "in_row",
    "is_concrete",
    "is_masked",
    "log_normalizer_and_fault",
    "log_product",
    "log_z_of_one_law",
    "mistakes",
    "poset_of",
    "ranked_by",
    "read_problem",
    "refuse_mistakes",
    "routed",
    "rows_of",
    "to_coordinates",
    "to_sites",
    "unmasked",
    "using_numpy",
    "with_enough_panels",
    "xp",
]
