"""Runs the examples of each page, in order, in an empty folder.

A block with title="name" is a file to write, and a link whose text is such a name brings that file from its page. A
`python` block is run. In a `console` block each `$` line is run, and must print the whole lines under it, in their
order. In those, `...` stands for anything, and `# exit N` after a command gives its status.
"""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from textwrap import dedent

import pytest

from support import ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^ *```(\w+)(?: title="([^"]+)")?\n(.*?)^ *```$', re.MULTILINE | re.DOTALL)
BORROWED = re.compile(r"\[`(\w+\.(?:mo|yaml))`\]\(([\w-]+\.md)")
SLOW = {
    "audit",
    "own-controller",
    "controllers",
    "embedded",
    "identification",
    "own-plant",
    *("arx-mpc", "gpio", "modbus", "nonlinear-mpc", "opcua", "plc", "tclab"),
    "rig",
    "rig-reference",
    "studies",
}
RUNNABLE = [
    pytest.param(page, marks=[pytest.mark.long] * (page.stem in SLOW))
    for page in PAGES
    if any(kind in ("python", "console") for kind, _, _ in BLOCK.findall(page.read_text()))
]


def shell(command):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        command,
        shell=True,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )


def plain(line):
    """The widths of a table's columns follow its numbers."""
    return re.sub("─+", "─", " ".join(line.split()))


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(here, page):
    for name, source in BORROWED.findall(page.read_text()):
        blocks = BLOCK.findall((page.parent / source).read_text())
        write(name, next(text for _, title, text in blocks if title == name))
    for kind, title, text in BLOCK.findall(page.read_text()):
        if title:
            write(title, text)
        elif kind == "python":
            done = shell(f"python {write('example.py', text)}")
            assert done.returncode == 0, done.stdout
        elif kind == "console":
            for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", dedent(text), re.MULTILINE):
                done, status = shell(command), re.search(r"# exit (\d)", command)
                assert done.returncode == int(status[1] if status else 0), done.stdout
                printed = map(plain, done.stdout.splitlines())
                for line in map(plain, expected.splitlines()):
                    pattern = ".*".join(map(re.escape, line.split("...")))
                    is_printed = line in ("", "...") or any(re.fullmatch(pattern, one) for one in printed)
                    assert is_printed, f"{line!r} is not in:\n{done.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_api_reference_has_every_public_name_and_no_other():
    listed, module = {}, None
    for cells in re.findall(
        r"^\| ?(`plantloop[.\w]*`)? \| (`.*?) \|", (ROOT / "docs/api.md").read_text(), re.M
    ):
        module = cells[0].strip("`") or module
        listed.setdefault(module, set()).update(re.findall(r"\w+", cells[1]))
    assert len(listed) == 6
    for module, names in listed.items():
        assert names == set(import_module(module).__all__)
        assert all(hasattr(import_module(module), name) for name in names)
