"""Three tiers: the default run, `-m extended`, which CI adds, and `-m slow`. `--full` runs all.

Small concrete calls run on NumPy, and with `--compiled` on JAX. CI runs the first tier both ways.

Most of the time goes to XLA. So tests and their child processes share what they compile, and all
runs but `--full` ask for cheaper compilation.
"""

import contextlib
import os
import shutil
import tempfile

import jax
import pytest

from ocnid_jax._backend.programs import compiling_after, forget_work
from ocnid_jax._platform import as_accelerator

jax.config.update("jax_enable_x64", True)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run every test, fully optimised")
    parser.addoption("--compiled", action="store_true", help="compile every concrete call")


def _share_compiled_code(config):
    """In a folder that lasts for one run, unless the environment names one that lasts longer."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="ocnid-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def pytest_configure(config):
    _share_compiled_code(config)
    config.addinivalue_line("markers", "extended: runs in CI, by -m extended, or with --full")
    config.addinivalue_line("markers", "slow: runs only with --full or -m slow")
    config.addinivalue_line("markers", "optimised: runs long enough to repay optimised code")
    if not config.getoption("--full") and jax.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


def _is_later(item):
    return any(map(item.get_closest_marker, ("extended", "slow")))


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--full") or config.getoption("markexpr")):
        config.hook.pytest_deselected(items=list(filter(_is_later, items)))
        items[:] = [item for item in items if not _is_later(item)]


@pytest.fixture(autouse=True)
def _compiler_effort(request):
    optimised = request.config.getoption("--full") or request.node.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)


@pytest.fixture(autouse=True)
def _library(request):
    forget_work()
    with compiling_after(0) if request.config.getoption("--compiled") else contextlib.nullcontext():
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    yield
    jax.clear_caches()


@pytest.fixture
def defaults(request):
    if request.config.getoption("--compiled"):
        pytest.skip("This is about what compiles by default.")


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def accelerator():
    with as_accelerator(), compiling_after(0):
        yield


@pytest.fixture(params=["cpu", "accelerator"])
def each_platform(request):
    if request.param == "accelerator":
        request.getfixturevalue("accelerator")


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
