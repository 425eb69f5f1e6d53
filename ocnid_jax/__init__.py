"""Exact draws of independent, non-identical random variables conditioned on being in order."""

from . import bpca, groups, plot
from ._api.bayes_factor import log_bayes_factor
from ._api.cftp import CFTPResult, cftp, gibbs_sweep
from ._api.compare import compare
from ._api.comparison import Comparison
from ._api.density import log_normalizer, log_prob
from ._api.direct_sampler import DirectSampler
from ._api.distribution import Ordered
from ._api.marginals import marginal_cdf, marginal_pdf, marginal_quantile
from ._api.ranking import Ranking, rank_probabilities
from ._api.sample import sample
from ._api.summary import Summary, summary
from ._components.families.tabulated import Tabulated
from ._orders.order import Order
from ._rankings.batches import RankBatch
from ._rankings.data import RankData

__all__ = [
    "CFTPResult",
    "Comparison",
    "DirectSampler",
    "Order",
    "Ordered",
    "RankBatch",
    "RankData",
    "Ranking",
    "Summary",
    "Tabulated",
    "bpca",
    "cftp",
    "compare",
    "gibbs_sweep",
    "groups",
    "log_bayes_factor",
    "log_normalizer",
    "log_prob",
    "marginal_cdf",
    "marginal_pdf",
    "marginal_quantile",
    "plot",
    "rank_probabilities",
    "sample",
    "summary",
]
