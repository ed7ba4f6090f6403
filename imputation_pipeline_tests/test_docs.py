"""The examples in the README and the docs run and print what is shown, and their links lead somewhere."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from imputation_pipeline_tests.conftest import CHECKOUT

PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONUNBUFFERED": "1",  # warnings and results then come in the order that a terminal shows
}
NEXT_BLOCK = "--- next block ---"
PROGRESS = re.compile(r"(?m)^.*: [\d,]+ (of [\d,]+ )?done\n")
HOME = "/home/you"
"""How a page writes the folder in which its examples run."""


def examples(page):
    """A page's blocks that take part in its test, each as (kind, text).

    `sh` and `python` blocks are run. `csv file=PATH` is a file that the reader is told to save. `text output` is what
    the `sh` block before it prints, with `...` for anything left out, and with lines wrapped at will. Set-up commands
    and servers are fenced as `console` or `text`, and are not run.
    """
    return re.findall(r"(?ms)^```(sh|python|text output|csv file=\S+)\n(.*?)^```", page.read_text(encoding="utf-8"))


def run(command, folder):
    done = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return PROGRESS.sub("", done.stdout).replace(str(folder), HOME)


def shown_and_printed(blocks, folder):
    """Run the shell blocks as one script. Gives each output that the page shows, with the real one."""
    script, shown = [], {}
    for kind, text in blocks:
        if kind == "sh":
            script.append(text)
        elif kind.startswith("csv"):
            script.append(f"printf %s {shlex.quote(text)} > {kind.partition('=')[2]}\n")
        elif kind == "text output":
            shown[len(script) - 1] = text
    printed = run(["bash", "-euo", "pipefail", "-c", f"echo {NEXT_BLOCK}\n".join(script)], folder).split(NEXT_BLOCK)
    return [(text, printed[at]) for at, text in shown.items()]


def is_as_shown(shown, printed):
    return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


@pytest.fixture(scope="module")
def sample_project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    shutil.copytree(CHECKOUT / "data", folder / "data")
    shutil.copy(CHECKOUT / "imputation.toml", folder)
    return folder


@pytest.mark.system
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run_in_a_sample_project(page, sample_project, tmp_path):
    """The tutorial starts from nothing, as its reader does."""
    folder = tmp_path if page.name == "tutorial.md" else shutil.copytree(sample_project, tmp_path / "project")
    for shown, printed in shown_and_printed(examples(page), folder):
        assert is_as_shown(shown, printed), f"The page shows\n{shown}\nbut the commands print\n{printed}"
    run([sys.executable, "-c", "\n".join(text for kind, text in examples(page) if kind == "python")], folder)


@pytest.mark.parametrize(("shown", "agrees"), [("a,b\n1,2\n", True), ("a,b ...\n", True), ("a,b\n1,3\n", False)])
def test_an_output_that_is_shown_wrongly_is_noticed(shown, agrees, tmp_path):
    blocks = [("sh", "echo first\n"), ("csv file=t.csv", "a,b\n1,2\n"), ("sh", "cat t.csv\n"), ("text output", shown)]
    (pair,) = shown_and_printed(blocks, tmp_path)
    assert is_as_shown(*pair) == agrees


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target
