import re
import runpy
from pathlib import Path

import pytest

from rebal.findings import CONCERNS

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "sample_books" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(path):
    return path.read_text(encoding="utf-8")


def test_the_generated_tables_are_current():
    for page, wanted in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert text(page) == wanted, "run `make generated`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if f"({page.relative_to(ROOT).as_posix()})" not in text(README)] == [README]


def test_every_concern_is_explained():
    assert [code for code in CONCERNS if f"`{code}`" not in text(ROOT / "docs" / "checks.md")] == []
