"""Running the examples of the README and the docs as a reader would."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """The words after each opening fence, and the code."""
    return re.findall(r"^```(.*?)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


def script(page, kinds):
    """The page's blocks of these kinds as one program. Its installs are taken as done."""
    parts = []
    for kind, code in blocks(page):
        if kind not in kinds:
            continue
        if kind != "sh":
            parts.append(code)
            continue
        for line in code.splitlines():
            command = re.sub(r"^pip install \S+ && ", "", line)
            if not command.startswith("pytest"):
                parts.append(f"__import__('subprocess').run({command!r}, shell=True, check=True)")
    return "\n".join(parts)


def run_page(page, kinds, folder):
    (folder / "example.py").write_text(script(page, kinds), encoding="utf-8")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    result = subprocess.run(
        [sys.executable, "example.py"],
        cwd=folder,
        env={**os.environ, "PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert result.returncode == 0, result.stderr
    assert not re.search("RuntimeWarning|^warning:", result.stderr, re.M), result.stderr
