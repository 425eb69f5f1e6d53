"""A GPU or TPU: first its answers, then its speed. On a CPU, its branches at small sizes."""

import jax

from ocnid_jax._backend.programs import compiling_after
from ocnid_jax._platform import as_accelerator

from . import checks, counts, speeds


def main() -> None:
    device = jax.devices()[0]
    is_small = device.platform == "cpu"
    print("## The branches for GPU and TPU\n")
    print(
        f"In float32, on the device `{device.device_kind}`."
        + " It is a CPU, so the sizes are small, and the times say nothing of a GPU's." * is_small,
        end="\n\n",
    )
    with as_accelerator(is_small), compiling_after(0), jax.enable_x64(False):
        checks.main()
        speeds.main(is_small)
        counts.print_memory()
        if is_small:  # These are the same on any device, and not worth an accelerator's time.
            counts.print_work()
