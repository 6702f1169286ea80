"""The docs say what the code does."""

import ast
import doctest
import inspect
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import projcal
from docs import make_api
from projcal.geometry.parameters import PARAMETERS

ROOT = Path(__file__).parents[1]
PUBLIC = {f"{path}.{name}": value for path, name, value in make_api.public_names()}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
SOURCES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "projcal").rglob("*.py")}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def beside_testdata(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "testdata", tmp_path / "testdata")
    monkeypatch.chdir(tmp_path)


def test_the_reference_is_that_of_the_docstrings():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.render(), "run python docs/make_api.py"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_public_function_has_its_parameters_its_return_value_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert "\nReturns\n" in text and "\n>>> " in text
    assert [
        own for own in inspect.signature(PUBLIC[name]).parameters if not re.search(rf"\b{own}\b", text)
    ] == []


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
@pytest.mark.filterwarnings("ignore::projcal.exporters.ExportWarning")
def test_each_example_gives_what_it_shows(name, beside_testdata):
    names = {"projcal": projcal, "np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted and not outcome.failed


def test_the_code_on_the_python_page_runs_as_printed(beside_testdata):
    names = {}
    for block in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL
    ):
        exec(block, names)
        assert names["result"].geometry.sdd == pytest.approx(300, rel=3e-3)


def test_the_glossary_defines_every_parameter():
    page = (ROOT / "docs" / "geometry.md").read_text(encoding="utf-8")
    assert [name for name in PARAMETERS if f"| `{name}` |" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_no_two_things_share_a_name():
    """Except what every command, target, make of scanner and image format provides under one name."""
    kinds = ast.ClassDef | ast.FunctionDef
    names = Counter(node.name for tree in SOURCES.values() for node in tree.body if isinstance(node, kinds))
    shared = {name for name, count in names.items() if count > 1 and not name.startswith("_")}
    assert shared <= {"add_parser", "run", "plan", "build", "file_content", "read", "decode"}


def test_every_code_has_its_entry_among_the_messages():
    calls = [node for tree in SOURCES.values() for node in ast.walk(tree) if isinstance(node, ast.Call)]
    made = [call for call in calls if getattr(call.func, "id", "") in ("note", "warning", "doubt", "concern")]
    codes = {call.args[0].value for call in made if isinstance(call.args[0], ast.Constant)} - {"refused"}
    page = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
    assert len(codes) > 50 and sorted(code for code in codes if f"`{code}`" not in page) == []
