"""The examples in the docs that need a GPU."""

import pytest

from tests.examples import ROOT, run_page


@pytest.mark.parametrize(("page", "needed"), [("gpu.md", "cupy"), ("arrays.md", "dask_cuda")])
def test_examples_run(page, needed, tmp_path):
    pytest.importorskip(needed, reason=f"needs a card, and {needed}")
    run_page(ROOT / "docs" / page, ("python", "python gpu"), tmp_path)
