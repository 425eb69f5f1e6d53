"""The kinds of problem. All problems of a kind share their compiled programs."""

import zlib

import numpy as np

from .problems import Kind, Problem

_GRID = ((0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5))
_ZIGZAG = ((0, 2), (1, 2), (1, 3))
_DIAMOND = ((0, 1), (0, 2), (1, 3), (2, 3))
_TREE = ((0, 1), (0, 2), (2, 3))
_TIE = {"pairs": ((0, 1), (1, 3)), "equal": ((1, 2),)}

_BASIC = "concrete direct"
_QUICK = "batch adaptive numba"
_TAILS = "quantile tail-cdf tail-pdf tail-quantile"
_SHARED = f"{_BASIC} bayes cdf pdf moments quantile"
_NARROW = f"{_BASIC} moments cdf quantile tail-cdf", f"{_BASIC} batch jit-cdf jit-moments"
_ROWS = "rows rows-batches rows-gradient rows-pymc rows-pymc-gradient"
_EVERY = (
    f"{_BASIC} {_QUICK} jit vmap pymc gradient cdf pdf moments cftp traced batched pathwise ranks "
    f"bayes coarse paper {_TAILS} hessian jit-quantile"
)

KINDS = {
    "normals": Kind(
        {"Normal": 4},
        _EVERY,
        f"{_BASIC} {_QUICK} gradient moments cdf jit-moments jit-cdf jit-quantile coarse",
        volume=100,
    ),
    "logistics": Kind({"Logistic": 4}, f"{_BASIC} {_QUICK} jit", _QUICK, volume=50),
    "gumbels": Kind({"Gumbel": 3}, f"{_BASIC} {_QUICK}", _QUICK, decreasing=True, volume=50),
    "students": Kind({"numpyro StudentT": 3}, f"{_BASIC} batch numba", "concrete", volume=5),
    "smooth": Kind({"Normal": 2, "Gumbel": 1, "Logistic": 2}, f"{_QUICK} vmap", "batch", volume=15),
    "long": Kind({"Normal": 18}, f"{_BASIC} batch numba coarse", "direct", volume=2),
    "longest-quick": Kind({"Normal": 64}, _BASIC, "jit", share=0.1),
    "gammas": Kind(
        {"Gamma": 3},
        f"{_BASIC} batch numba {_TAILS} ranks hessian",
        f"{_BASIC} batch gradient moments cftp cdf jit-moments jit-cdf jit-quantile",
        volume=10,
    ),
    "betas": Kind(
        {"Beta": 4}, f"{_BASIC} batch numba pathwise pdf ranks coarse {_TAILS}", _BASIC, volume=10
    ),
    "lifetimes": Kind(
        {"Gamma": 1, "Weibull": 1, "LogNormal": 1},
        f"{_BASIC} batch numba moments coarse paper",
        "concrete",
        volume=3,
    ),
    "variances": Kind(
        {"InverseGamma": 2, "HalfNormal": 1, "Exponential": 1},
        f"{_BASIC} batch numba moments ranks",
        "moments",
        decreasing=True,
        volume=3,
    ),
    "beta-and-chi2": Kind({"Beta": 2, "Chi2": 1}, _BASIC, _BASIC),
    "heavy": Kind(
        {"Cauchy": 1, "Laplace": 1, "HalfCauchy": 1, "Pareto": 1},
        f"{_BASIC} {_TAILS} ranks",
        "jit cftp",
    ),
    "bounded": Kind(
        {"Uniform": 1, "TruncatedNormal": 1, "GeneralizedPareto": 1},
        f"{_BASIC} cdf {_TAILS} ranks hessian-in-scan",
    ),
    "beside-scipy": Kind({"scipy norm": 1, "scipy exp": 1}, f"{_TAILS} ranks"),
    "moved": Kind({"numpyro shifted Gamma": 1, "Pareto": 1}, "concrete gradient hessian"),
    "uniforms": Kind({"Uniform": 3}, "gradient hessian", "gradient hessian"),
    "thin": Kind({"Normal": 1, "thin Normal": 1}, "gradient hessian", "gradient hessian"),
    "halves": Kind({"StudentT": 1, "HalfStudentT": 1}, _BASIC),
    "far-truncated": Kind(
        {"scipy norm": 1, "scipy truncexpon": 1}, _BASIC, f"{_BASIC} cftp moments"
    ),
    "shifted": Kind(
        {"scipy weibull_max": 1, "scipy beta": 1, "scipy gamma": 1}, f"{_BASIC} {_TAILS}"
    ),
    "scipy": Kind(
        {"scipy gumbel_l": 1, "scipy truncate": 1, "scipy lognorm": 1, "scipy lomax": 1},
        "concrete",
        _BASIC,
    ),
    "dates": Kind({"scipy date": 3}, f"{_BASIC} moments cdf quantile"),
    "scipy-methods": Kind(
        {"scipy fisk": 1, "scipy triang": 1, "scipy betaprime": 1, "scipy exp": 1},
        f"{_BASIC} cdf moments cftp {_TAILS}",
        share=0.5,
    ),
    "numpyro": Kind(
        {"numpyro mirrored tail": 1, "numpyro truncated Laplace": 1, "Logistic": 1},
        f"{_BASIC} gradient hessian",
    ),
    "mixture": Kind({"Normal": 1, "mixture": 1}, f"{_BASIC} pathwise {_TAILS}", decreasing=True),
    "tables": Kind({"table": 3}, f"{_BASIC} coarse {_TAILS} ranks", f"{_BASIC} cdf"),
    "foreign": Kind(
        {"cdf bijector": 1, "own": 1, "LogLogistic": 1}, f"{_BASIC} {_TAILS} ranks hessian"
    ),
    **{
        f"narrow-{name}": Kind({f"narrow {own}": n for own, n in blocks.items()}, *_NARROW)
        for name, blocks in {
            "gammas": {"Gamma": 2, "InverseGamma": 1},
            "chi2s": {"Chi2": 2},
            "betas": {"Beta": 3},
            "log-normals": {"LogNormal": 3},
            "weibulls": {"Weibull": 2, "Pareto": 1},
            "lifetimes": {"Gamma": 1, "Weibull": 1, "LogNormal": 1},
            "smooth": {"Normal": 1, "Gumbel": 1, "Laplace": 1, "StudentT": 1},
            "mixed": {"Cauchy": 1, "Gamma": 1, "LogNormal": 1},
            "bounded": {"Uniform": 1, "GeneralizedPareto": 1},
            "shifted": {"numpyro shifted Gamma": 1, "Normal": 1},
            "foreign": {"LogLogistic": 1, "Normal": 1},
        }.items()
    },
    "narrow-tie": Kind({"narrow Normal": 4}, "bayes direct", "direct jit-cdf", **_TIE),
    "narrow-dirichlet": Kind({"narrow Dirichlet": 3}, _BASIC, f"{_BASIC} traced"),
    "dose-grid": Kind({"Beta of a dose": 6}, f"{_BASIC} moments", pairs=_GRID),
    "zigzag": Kind({"Beta of a dose": 4}, f"{_BASIC} cftp coarse {_TAILS}", "direct", _ZIGZAG),
    "shifted-zigzag": Kind({"scipy beta": 4}, _BASIC, pairs=_ZIGZAG),
    "diamond": Kind(
        {"Normal": 4},
        f"{_BASIC} {_QUICK} cdf cftp pathwise coarse paper {_TAILS} hessian",
        "gradient coarse",
        _DIAMOND,
        volume=3,
    ),
    "tree": Kind(
        {"Weibull": 4}, f"{_BASIC} batch pdf traced {_TAILS}", pairs=_TREE, decreasing=True
    ),
    "tied-normals": Kind({"Normal": 4}, "bayes", "bayes direct cdf", **_TIE),
    "tied-betas": Kind({"Beta": 4}, "bayes", "bayes direct", **_TIE),
    "tied-others": Kind(
        {"LogNormal": 2, "InverseGamma": 2, "Uniform": 2},
        "bayes",
        pairs=((0, 2), (2, 4)),
        equal=((0, 1), (2, 3), (4, 5)),
    ),
    "tied-students": Kind(
        {"StudentT": 4},
        f"bayes direct cdf moments cftp {_TAILS}",
        "bayes direct",
        share=0.3,
        **_TIE,
    ),
    "tied-mixed": Kind(
        {"Normal": 1, "Gumbel": 1, "Laplace": 1, "Logistic": 1},
        "bayes direct pdf pathwise",
        "bayes cdf",
        bounds=((1, -1, np.inf),),
        **_TIE,
    ),
    "tied-rough": Kind(
        {"Cauchy": 1, "table": 1, "Gamma": 1, "mixture": 1},
        "bayes direct cdf",
        pairs=((1, 0),),
        equal=((0, 2), (1, 3)),
        share=0.5,
    ),
    "tied-lifetimes": Kind(
        {"Weibull": 1, "Gamma": 1, "Beta": 1, "LogNormal": 1}, "bayes direct", share=0.5, **_TIE
    ),
    "cut-normals": Kind(
        {"Normal": 4},
        f"{_BASIC} jit gradient cdf pdf moments cftp traced pathwise bayes {_TAILS}",
        f"{_BASIC} cdf",
        ((0, 1), (1, 2), (2, 3)),
        bounds=((0, -1, np.inf), (2, -np.inf, 1.5)),
    ),
    "cut-narrow": Kind(
        {"Logistic": 3},
        _BASIC,
        f"{_BASIC} cdf",
        ((1, 2),),
        bounds=((0, 0, 2**-10), (1, -(2**-30), np.inf), (2, -np.inf, 0)),
    ),
    "cut-doses": Kind(
        {"Beta of a dose": 4},
        f"{_BASIC} moments cftp",
        _BASIC,
        _ZIGZAG,
        bounds=((1, 1e-3, np.inf), (2, -np.inf, 0.3)),
    ),
    "cut-rough": Kind(
        {"Laplace": 1, "table": 1, "LogLogistic": 1, "scipy truncate": 1},
        f"{_BASIC} cdf {_TAILS}",
        pairs=_TREE,
        bounds=((0, -0.5, 0.25), (2, 0.5, 3)),
    ),
    "point-gammas": Kind(
        {"Gamma": 4},
        "bayes direct moments quantile",
        "bayes cdf",
        ((0, 1),),
        bounds=((1, -np.inf, 1), (2, 1, 1), (3, 1, np.inf)),
    ),
    "shared-scale": Kind(
        {"shared scale": 3}, f"{_SHARED} ranks tail-cdf tail-pdf tail-quantile", share=0.2
    ),
    "shared-against": Kind({"shared scale, against the order": 3}, _SHARED, share=0.2),
    "shared-diamond": Kind(
        {"shared scale": 4}, f"{_BASIC} quantile", pairs=_DIAMOND, decreasing=True, share=0.2
    ),
    "shared-tie": Kind(
        {"shared scale, against the order": 4}, "bayes direct cdf quantile", share=0.2, **_TIE
    ),
    "shared-numbers": Kind(
        {"shared scale": 3},
        "bayes direct moments quantile",
        pairs=((0, 1),),
        bounds=((0, -1, 0.5), (2, 1, 1)),
        share=0.1,
    ),
    "shared-centred": Kind(
        {"shared scale, centred": 4},
        "bayes direct cdf",
        bounds=((0, 0, np.inf),),
        share=0.1,
        **_TIE,
    ),
    "shared-tables": Kind({"shared scale": 3}, "compare", pairs=(), numbers=(0.5,), share=0.1),
    "normal-tables": Kind({"Normal": 3}, "compare", "compare", (), numbers=(0.0, 1.0)),
    "beta-tables": Kind({"Beta": 3}, "compare", "compare", (), numbers=(0.5,)),
    "mixed-tables": Kind({"StudentT": 2, "Laplace": 1}, "compare", pairs=(), numbers=(0.5,)),
    "dirichlet": Kind({"Dirichlet": 4}, "bayes direct cftp compare", "bayes direct", **_TIE),
    "dirichlet-chain": Kind({"Dirichlet": 4}, _BASIC, "direct traced", decreasing=True),
    "rankings": Kind(
        {"Normal": 5},
        "concrete batch numba hessian-in-scan",
        "batch gradient",
        is_ranking=True,
        volume=15,
    ),
    "mixed-rankings": Kind({"Laplace": 2, "Gumbel": 2}, "batch", is_ranking=True, volume=2),
    "luce-rankings": Kind(
        {"Gumbel of one scale": 5},
        "concrete batch pymc gradient hessian",
        "jit gradient",
        is_ranking=True,
    ),
    "normal-pairs": Kind(
        {"Normal": 2}, "jit pymc gradient hessian", "jit gradient", is_ranking=True
    ),
    "rough-rankings": Kind({"Uniform": 2, "table": 1, "Gamma": 1}, "batch", is_ranking=True),
    "laplaces": Kind(
        {"Laplace": 4}, f"{_QUICK} gradient hessian", "batch gradient hessian", volume=10
    ),
    "judges": Kind({"Normal": 6}, _ROWS, "rows rows-gradient", volume=10),
    "luce-judges": Kind(
        {"Gumbel of one scale": 6}, _ROWS, "rows rows-batches rows-gradient", volume=5
    ),
    "mixed-judges": Kind({"Laplace": 3, "Gumbel": 1, "Logistic": 2}, _ROWS, "rows", volume=5),
    "beta-judges": Kind({"Beta": 5}, "rows rows-pymc", volume=2),
    "rough-judges": Kind({"Uniform": 2, "table": 1, "Gamma": 2}, "rows rows-batches", volume=2),
}


def roll(name: str, dtype: str, regime: str, seed: int, number: int) -> Problem:
    """The problem of that number, which is the same in every run."""
    entropy = zlib.crc32(f"{name} {dtype} {regime}".encode()), seed, number
    return Problem.roll(KINDS[name], dtype, regime, entropy)
