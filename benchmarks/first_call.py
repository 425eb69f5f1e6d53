"""What a new process pays for its first answers."""

from typing import Any

from .first_tasks import TASKS
from .timing import in_fresh_process, table

_ANALYSIS = """
from benchmarks.analysis import law, seconds
first, again = seconds("{family}", 5), seconds("{family}", 6)
found.update(draws=first["draws"], first=sum(first.values()), again=sum(again.values()))
components = law("{family}", 5)
found["repeat"] = 1e3 * min(once(lambda: oc.sample(key, components, 100)) for _ in range(50))
"""
_TASK = """
from benchmarks.first_tasks import TASKS
found["seconds"] = once(TASKS[{name!r}]())
"""
_GRADIENT = """
function = jax.jit(jax.grad(lambda loc: {call}))
found["seconds"] = measure(lambda: function(jnp.arange(5.0) / 2), 1).compile_seconds
"""
_CALLS = {
    "log Z": "oc.log_normalizer(tfd.Normal(loc, 1))",
    "the mean of 1,000 draws": "oc.sample(key, tfd.Normal(loc, 1), 1000).mean()",
}


def _analysis(family: str) -> list[Any]:
    found = in_fresh_process(_ANALYSIS.format(family=family))
    return [family, *(found[name] for name in ("draws", "first", "again", "repeat"))]


def main() -> None:
    print("## The first call\n")
    print(
        "A new process, imports apart, with no persistent compilation cache. The analysis takes "
        "draws, means,\nmarginal densities and cdfs and rank probabilities of 5 components, then "
        "four Bayes factors on 4 betas.\nIt is done again with one more component, and new "
        "hypotheses.\n"
    )
    header = ["family", "first draws, s", "analysis, s", "again, s", "100 more draws, ms"]
    table(header, map(_analysis, ("Normal", "Gamma", "Beta")))
    rows = ([name, in_fresh_process(_TASK.format(name=name))["seconds"]] for name in TASKS)
    table(["the first thing that a process does", "seconds"], rows)
    print("Seconds to compile `jit(grad(...))` on 5 normals:\n")
    codes = (_GRADIENT.format(call=call) for call in _CALLS.values())
    table(list(_CALLS), [[in_fresh_process(code)["seconds"] for code in codes]])
