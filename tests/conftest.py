"""The default run is sized for CI. `pytest --full` adds slow tests and compiles as users do.

Nearly all of its time goes to XLA, so the default run asks for cheaper compilation.
"""

import os

import jax
import pytest

jax.config.update("jax_enable_x64", True)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run every test, fully optimised")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with --full or -m slow")
    config.addinivalue_line("markers", "optimised: runs long enough to repay optimised code")
    if not config.getoption("--full") and jax.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--full") or config.getoption("markexpr")):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(autouse=True)
def _compiler_effort(request):
    optimised = request.config.getoption("--full") or request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    yield
    jax.clear_caches()


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def python_operators(request, monkeypatch):
    """A new machine would spend minutes compiling PyTensor graphs."""
    import pytensor

    if not request.config.getoption("--full"):  # For the process that runs JAX for PyMC.
        monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    flags = {} if request.config.getoption("--full") else {"mode": mode, "cxx": ""}
    with pytensor.config.change_flags(**flags):
        yield
