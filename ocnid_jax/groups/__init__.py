"""Order hypotheses on the means, proportions or variances of groups, from a table of data."""

from ._means import means, means_from_summary
from ._proportions import proportions, proportions_from_summary
from ._study import Study
from ._variances import variances

__all__ = [
    "Study",
    "means",
    "means_from_summary",
    "proportions",
    "proportions_from_summary",
    "variances",
]
