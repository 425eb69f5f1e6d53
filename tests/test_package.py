"""The package as installed: its demo, its imports and a broken TFP."""

import subprocess
import sys

import numpy as np
import pytest


def run(*arguments, cwd):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)


@pytest.mark.extended
def test_the_demo_prints_means_that_match(tmp_path):
    output = run("-m", "ocnid_jax", cwd=tmp_path).stdout
    rows = [line.split()[1:] for line in output.splitlines() if line.startswith("x_")]
    mean, exact, error = np.array(rows, float).T
    np.testing.assert_allclose(exact, [1 / 20, 2 / 15, 3 / 10, 4 / 5], atol=1e-4)
    assert np.all(np.abs(mean - exact) < 5 * error + 1e-4)
    assert "draws a second" in output
    assert "mean 7.4" in output


def test_import_leaves_jax_alone_and_loads_no_integration(tmp_path):
    code = (
        "import sys, jax\n"
        "before = dict(jax.config.values)\n"
        "import ocnid_jax\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "assert not {'pymc', 'numpyro', 'matplotlib'} & set(sys.modules)"
    )
    done = run("-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_broken_tfp_says_how_to_mend_it(tmp_path):
    package, record = tmp_path / "tensorflow_probability", "tensorflow_probability-0.25.0.dist-info"
    package.mkdir()
    (package / "__init__.py").write_text("raise AttributeError('pytype_aval_mappings')")
    (tmp_path / record).mkdir()
    (tmp_path / record / "METADATA").write_text("Name: tensorflow-probability\nVersion: 0.25.0\n")
    error = run("-c", "import ocnid_jax", cwd=tmp_path).stderr
    assert "overwrites its files" in error
    assert "pip uninstall -y tensorflow-probability tfp-nightly" in error
