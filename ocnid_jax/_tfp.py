"""Import TensorFlow Probability's JAX substrate, or say how to mend the installation."""

from importlib import metadata
from typing import Any

_MEND = (
    "Mend it with:\n"
    "    pip uninstall -y tensorflow-probability tfp-nightly && pip install tfp-nightly"
)


def _installed(name: str) -> bool:
    try:
        metadata.version(name)
    except metadata.PackageNotFoundError:
        return False
    return True


def _load() -> Any:
    try:
        from tensorflow_probability.substrates import jax as substrate

        substrate.distributions.Normal  # noqa: B018  TFP loads lazily; fail here, not later.
    except (ImportError, AttributeError) as error:
        if _installed("tensorflow-probability"):
            cause = "tensorflow-probability, which fails on this JAX, overwrites its files"
        else:
            cause = "its files are missing (uninstalling tensorflow-probability removes them)"
        raise ImportError(f"ocnid-jax cannot import tfp-nightly: {cause}. {_MEND}") from error
    return substrate


tfp: Any = _load()
tfd: Any = tfp.distributions
tfb: Any = tfp.bijectors
