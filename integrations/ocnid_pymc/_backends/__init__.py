"""Rewrites that ready a graph for Numba or JAX.

They also load the conversions, which cannot be done at import: PyTensor's JAX backend turns on
64-bit floats for the whole process as it loads.
"""

import importlib
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from .._distributions.operator import ComponentsRV
from .._log_z.integral import Integral
from .._reading.lengths import Require


def _register(backend: str) -> None:
    @node_rewriter([ComponentsRV, Integral, Require])
    def ready(fgraph: Any, node: Any) -> Any:
        conversions = importlib.import_module(f"{__package__}.to_{backend}")
        return conversions.replacement(node) if backend == "numba" else None

    # After constants are folded, and before any operator is made to work in place.
    optdb.register(f"ocnid_to_{backend}", in2out(ready, ignore_newtrees=True), backend, position=10)


_register("numba")
_register("jax")
