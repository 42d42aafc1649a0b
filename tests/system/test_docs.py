"""The manual's links lead somewhere, it builds as a site, and its Python examples run."""

import re
import shutil
import sys

import pytest

import tieline
from tests.harness.commands import execute
from tests.harness.paths import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", ["README.md", "docs/reference/python.md"])
def test_python_examples_run(page, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (CHECKOUT / page).read_text(encoding="utf-8"), re.DOTALL)
    exec(example, {})
    assert capsys.readouterr().out.startswith("optimal")


def build(root, site):
    command = sys.executable, "-m", "mkdocs", "build", "--site-dir", site
    return execute(*command, cwd=root, check=False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(CHECKOUT, folder)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_site_shows_the_version_that_the_manual_describes(site):
    assert f"Tieline {tieline.__version__}" in (site / "index.html").read_text("utf-8")
    for page in ("README.md", "docs/reference/releases.md"):
        described = re.search(r"describes (?:release )?(\d+\.\d+\.\d+)", (CHECKOUT / page).read_text("utf-8"))
        assert described[1] == tieline.__version__


def test_the_manuals_front_page_lists_every_page():
    listed = re.findall(r"\]\(([^)#]*)", (CHECKOUT / "docs/index.md").read_text("utf-8"))
    assert {CHECKOUT / "docs" / path for path in (*listed, "index.md")} == set(PAGES[1:])


@pytest.mark.browser
def test_the_site_draws_its_equations_and_diagrams_without_another_host(site, chromium):
    tab, asked = chromium.new_page(), []
    tab.route(re.compile("^https?:"), lambda route: (asked.append(route.request.url), route.abort()))
    tab.goto((site / "explanation/problem.html").as_uri())
    source = (CHECKOUT / "docs/explanation/problem.md").read_text("utf-8")
    assert tab.locator("math").count() == source.count("```math") + source.count("$`") > 0
    tab.goto((site / "explanation/overview.html").as_uri())
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    assert asked == []


@pytest.mark.parametrize(
    ("text", "named"),
    [("[a](nowhere.md)", "nowhere.md"), ("[a](index.md#nowhere)", "#nowhere"), (r"$`\nosuch`$", "nosuch")],
)
def test_a_broken_link_anchor_or_equation_fails_the_build(tmp_path, text, named):
    (tmp_path / "docs").mkdir()
    shutil.copy(CHECKOUT / "docs/hooks.py", tmp_path / "docs")
    (tmp_path / "docs/index.md").write_text(text)
    (tmp_path / "mkdocs.yml").write_text((CHECKOUT / "mkdocs.yml").read_text("utf-8").split("\nnav:")[0])
    done = build(tmp_path, tmp_path / "site")
    assert done.returncode != 0 and named in done.stderr


def test_the_files_of_a_new_family_exist_and_are_at_most_15():
    page = (CHECKOUT / "docs" / "contributing.md").read_text(encoding="utf-8")
    section = page.partition("## Adding a family of constraints")[2].partition("\n## ")[0]
    files = re.findall(r"^\| `([^`]+)` \|", section, re.MULTILINE)
    assert 0 < len(files) <= 15
    assert [name for name in files if not (CHECKOUT / name.replace("NAME", "interfaces")).exists()] == []
