"""Execute the notebooks and save their outputs. With --quick, use small sizes and save nothing."""

import argparse
import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


def drop_progress_bars(notebook: nbformat.NotebookNode) -> None:
    """Also tqdm's complaint that it has no widgets, which names a local path."""
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [
                out for out in cell.outputs if not re.search("\r|TqdmWarning", out.get("text", ""))
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    options = parser.parse_args()
    if options.quick:
        os.environ |= {
            "QUICK": "1",
            "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
            "PYTENSOR_FLAGS": "cxx=,linker=py",
        }
    for path in options.notebooks:
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(
            notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": FOLDER}}
        ).execute()
        if not options.quick:
            drop_progress_bars(notebook)
            nbformat.write(notebook, path)
        print(f"ran {path.name}", flush=True)


if __name__ == "__main__":
    main()
