"""Running a program in a process that has not yet touched CuPy."""

import os
import subprocess
import sys
import textwrap

from tests.examples import ROOT


def run_fresh(program, **environment):
    """Its output. Warnings are errors."""
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", textwrap.dedent(program)],
        cwd=ROOT,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout
