import pytensor
import pytest


@pytest.fixture(autouse=True)
def _python_operators(request):
    """A new machine would spend minutes compiling each graph to C or Numba. Scripts still do."""
    if request.config.getoption("--full"):
        yield
        return
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    with pytensor.config.change_flags(mode=mode, cxx=""):
        yield
