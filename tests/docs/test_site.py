"""The manual's links lead somewhere, in the repository and in the site, which works offline."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.manual import PAGES
from support.processes import PROJECT


@pytest.mark.parametrize("path", [PROJECT / "README.md", *PAGES], ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        linked = path.parent / (target or path.name)
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_page_that_the_code_names_exists():
    sources = [path for folder in PROJECT.glob("[a-z]*/") for path in folder.rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert len(named) > 5
    assert [name for name in named if not (PROJECT / name).exists()] == []


def test_the_site_builds_with_no_warning_and_can_be_searched_offline(request):
    """A broken link is a warning, and so is a page that the sidebar lacks."""
    Path("docs").symlink_to(PROJECT / "docs")
    make = ["make", "docs", f"--file={PROJECT / 'Makefile'}", "--old-file=.venv/.installed-docs"]
    built = subprocess.run([*make, f"BIN={Path(sys.executable).parent}"], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    for path in Path("site").rglob("*.html"):
        assert not re.search(r'(src=|<link[^>]*href=)"(https?:)?//', path.read_text("utf-8"))
    page = request.getfixturevalue("page")
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(Path("site/search.html").absolute().as_uri() + "?q=watermark")
    page.click("ul.search a:text-is('Glossary')")
    page.wait_for_selector("h2:has-text('Half-range')")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.goto(Path("site/search.html").absolute().as_uri() + "?q=defence.tau")
    page.click("ul.search a >> nth=0")
    page.wait_for_url("**/reference/scenario.html*#defence-tau")
    assert page.evaluate("document.querySelector('table').offsetWidth <= innerWidth")
    assert page.get_attribute("td", "data-heading") == "Table"
