"""The README and the docs: examples run, links lead somewhere, and no option is left out."""

import inspect
import re

import pytest

import sinespec
from tests.examples import PAGES, ROOT, blocks, run_page, script

KINDS = ("python", "sh")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if script(page, KINDS)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    run_page(page, KINDS, tmp_path)


def test_every_block_is_of_a_kind_that_some_test_runs():
    assert {kind for page in PAGES for kind, _ in blocks(page)} == {*KINDS, "python gpu"}


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page.name, name, anchor)


@pytest.mark.parametrize(
    ("function", "page", "prefix"),
    [(sinespec.estimate, "usage.md", ""), (sinespec.read, "files.md", "--")],
)
def test_every_option_is_described(function, page, prefix):
    text = (ROOT / "docs" / page).read_text("utf-8")
    for name in inspect.getfullargspec(function).kwonlyargs:
        assert f"`{prefix}{name.replace('_', '-') if prefix else name}`" in text
