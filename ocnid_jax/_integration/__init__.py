"""All that the PyMC and NumPyro packages may use beyond the public names."""

# ruff: noqa: F401

from .._api.density import log_product
from .._faults import in_row
from .._masks import filled, is_masked, unmasked
from .._orders.order import read_order
from .._orders.poset import Poset
from .._problem.packed import Packed
from .._problem.problem import Problem
from .._problem.reading import read_problem
from .._rankings.arrays import mistakes, refuse_mistakes
from .._rankings.rows import distinct_rows
from .._sampling.checks import allowed_displacement
from .._special.legendre import Rule
from .cell_sampler import CellSampler
from .law import Law
from .log_z import LogZ
from .rank_rows import RankRows
from .region import CoordinateRegion
