"""The pages: their Python examples run, in order, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import lpdjax

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), names)
    assert "lpdjax" in "".join(PAGES[page])


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_the_links_of_the_front_pages_lead_to_files(page):
    """mkdocs checks those of the manual."""
    text = (ROOT / page).read_text(encoding="utf-8")
    targets = re.findall(r'(?:\]\(|src=")(?!https:|#)([^)#"]+)', text)
    assert targets
    assert [target for target in targets if not (ROOT / target).is_file()] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {lpdjax.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
