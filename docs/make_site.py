"""Build the manual as a site: the pages, the API reference, the notebooks with their output, a report.

    pip install ".[docs]"
    python docs/make_site.py [FOLDER]

FOLDER is build/site by default. Any warning of Sphinx is an error.
"""

from __future__ import annotations

import argparse
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from sphinx.cmd.build import build_main

import projcal

ROOT = Path(__file__).parents[1]
SIDEBAR = {
    "Calibrate": ["phantom", "scans", "formats", "align", "results", "geometry"],
    "Check": ["checking", "messages", "flaws"],
    "Reconstruct": ["recipes", "export", "fdk"],
    "Python": ["python", "many-scans", "simulate", "api"],
    "Background": ["detection", "method", "speed", "development"],
}
REPORT = "sample-report.html"


def contents(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def front_page() -> str:
    """The README with the sidebar, and with a link that only the site can serve."""
    title, text = (ROOT / "README.md").read_text(encoding="utf-8").split("\n", 1)
    text = re.sub(r"\[sample report\]\([^)]*\)", f'<a href="{REPORT}">sample report</a>', text)
    sections = {caption: [f"docs/{name}" for name in names] for caption, names in SIDEBAR.items()}
    sections["Notebooks"] = [f"notebooks/{path.stem}" for path in sorted(ROOT.glob("notebooks/*.ipynb"))]
    sections["Releases"] = ["CHANGELOG"]
    return "\n".join([title, text, *(contents(caption, pages) for caption, pages in sections.items())])


def gather(source: Path) -> None:
    """A copy in the repository's layout, so that links hold and the notebooks write nothing into it."""
    shutil.copytree(ROOT / "docs", source / "docs", ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    (source / "notebooks").mkdir()
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        shutil.copy(notebook, source / "notebooks")
    for name in ("LICENSE", "CHANGELOG.md"):
        shutil.copy(ROOT / name, source)
    (source / "index.md").write_text(front_page(), encoding="utf-8")


def write_report(site: Path) -> None:
    with chdir(ROOT):
        result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
        page = projcal.qa.render_report(result)
    (site / REPORT).write_text(page, encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "build" / "site")
    site = parser.parse_args().folder.absolute()
    with tempfile.TemporaryDirectory() as scratch:
        gather(source := Path(scratch, "source"))
        built = Path(scratch, "built")
        options = ["--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs"]
        if status := build_main([*map(str, options), "-d", f"{scratch}/trees", str(source), str(built)]):
            return status
        write_report(built)
        shutil.copytree(built, site, dirs_exist_ok=True)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
