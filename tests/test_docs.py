"""The docs' examples run, and their links lead somewhere."""

import json
import math
import re
from pathlib import Path

import pytest

from tests.examples import EXAMPLE, OUTPUT, run_examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def printed_by(page, folder):
    done = run_examples(page, folder)
    assert done.returncode == 0, done.stderr
    assert [shown for shown in OUTPUT.findall(page.read_text()) if shown not in done.stdout] == []
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text()) and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_a_page_s_examples_run_in_order(page, tmp_path):
    printed_by(page, tmp_path)
    assert [tracks for tracks in tmp_path.glob("*/tracks.jsonl") if not tracks.stat().st_size] == []


def test_the_tutorial_ends_with_the_reader_s_own_track_over_files_and_live(tmp_path):
    printed = printed_by(TUTORIAL, tmp_path)
    truth = json.loads(re.search(r"The satellite ends at (.*)", printed)[1])
    from_files = json.loads(re.search(r'^\{"track_id":"my-satellite".*', printed, re.MULTILINE)[0])["position_m"]
    assert math.dist(truth, json.loads(re.search(r"ends at `(.*?)`", TUTORIAL.read_text())[1])) < 2
    assert math.dist(from_files, truth) < 10
    assert f"The service has it at {tuple(from_files)}" in printed


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)", page.read_text())
    assert [link for link in links if not leads_somewhere(link, page)] == []


def test_the_pages_that_the_code_names_exist():
    folders = ("benchmarks", "boresight", "catalogs", "schemas", "service", "workers")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    text = "".join(path.read_text() for path in [*sources, ROOT / ".ci" / "run", ROOT / "docker-compose.yml"])
    links = re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", text)
    assert links
    assert [link for link in links if not leads_somewhere(link, PAGES[0])] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
