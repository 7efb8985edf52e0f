"""The documentation's examples run, and its links lead somewhere.

`python` blocks and the hwtrack lines of `sh` blocks are run. The commands of `console` blocks need
a radio, a user's file or Ctrl-C, so only their options are checked.
"""

import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path
from typing import Protocol

import pytest

import hwtrack
from calibration.showing import Shown
from tests.support.findings import FINDING_CODES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = runpy.run_path(str(ROOT / "docs/make_reference.py"))
OPTIONS = {}  # by command, since each help takes long to lay out
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(block):
    lines = re.findall(r"^(?:\$ )?hwtrack (.*)", block.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(re.split(r" [|>&]", line)[0], comments=True) for line in lines]


@pytest.mark.slow
@each_page
def test_examples_run(page, cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    namespace = {}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", block)):
            Path(name[1]).write_text(block)
        elif language == "sh":
            for arguments in commands(block):
                outcome = cli(*arguments)
                assert outcome.status == 0, (arguments, outcome.stderr)
        elif language == "console":
            for name, *arguments in commands(block):
                if name not in OPTIONS:
                    OPTIONS[name] = re.findall(r"--?[a-z][\w-]*", cli(name, "--help").stdout)
                used = [word.split("=")[0] for word in arguments if re.match(r"--?[a-z]", word)]
                assert OPTIONS[name], name
                assert set(used) <= set(OPTIONS[name]), (name, arguments)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, (path, anchor)


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def test_the_reference_is_that_of_the_docstrings():
    assert REFERENCE["page"]() == REFERENCE["PAGE"].read_text(), "run docs/make_reference.py"


@pytest.mark.parametrize("name", hwtrack.__all__)
def test_a_public_name_gives_its_arguments(name):
    """Results are read and not made, so their fields may be told in prose."""
    public = getattr(hwtrack, name)
    is_result = inspect.isclass(public) and issubclass(public, Shown | Exception)
    is_made = not (is_result or Protocol in getattr(public, "__bases__", ()))
    arguments = list(inspect.signature(public).parameters) if is_made else []
    assert inspect.getdoc(public)
    assert set(arguments) - set(REFERENCE["arguments"](public)) == set()


def test_the_manual_lists_the_codes_of_all_findings_and_no_others():
    source = "".join(
        path.read_text()
        for package in ("drivers", "hwtrack")
        for path in ROOT.glob(f"{package}/**/*.py")
    )
    used = set(re.findall(r'(?:Finding|warn\w*)\(\s*"([a-z-]+)",', source))
    assert used - FINDING_CODES == set()
    assert [code for code in FINDING_CODES if f'"{code}"' not in source] == []
