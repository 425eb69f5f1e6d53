"""The Python in the README and the docs runs, and prints the text blocks that follow it."""

import re
from pathlib import Path

import jax
import pytest
from processes import finish, loopback_address, start

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FIRST_TIER = (
    "README",
    "hypotheses",
    "monotone",
    "sampling",
    "bpca",
    "compiling",
    "accuracy",
    "orders",
    "samplers",
)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=name_of(page), marks=[pytest.mark.extended] * (page.stem not in FIRST_TIER)
        )
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_examples(page, python_operators, monkeypatch):
    monkeypatch.chdir(ROOT)
    printed = []
    scope = {
        "__name__": __name__,
        "print": lambda *values: printed.append(" ".join(map(str, values)) + "\n"),
    }
    jax.config.update("jax_enable_x64", False)
    try:
        for code in blocks(page, "python"):
            exec(code, scope)
    finally:
        jax.config.update("jax_enable_x64", True)
    assert "".join(printed) == "".join(blocks(page, "text")) != ""


@pytest.mark.slow
def test_the_recipe_for_several_hosts(tmp_path):
    script, address = tmp_path / "draw.py", loopback_address()
    [code] = blocks(ROOT / "docs/methods/accelerators.md", 'python title="draw.py"')
    script.write_text(code)
    for output in finish(*(start(script, address, "2", host, devices=2) for host in "01")):
        assert output.endswith("40000 draws are on this host\n"), output


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
