"""The manual's shell examples run and print what it shows, and its links lead somewhere.

tests/commands/test_examples.py runs its Python examples.
"""

import glob
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal

import pytest

from serving import ROOT, program

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("clients/*/README.md")]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
# The others install something, start something that runs on, or need an instrument or a GPU.
RUNNABLE = re.compile(r"(cat demo/\S+ \| )?primetone (tones|distortion|plan|doctor)|curl ")
ELSEWHERE = re.compile(r"--scheduler|--backend cuda")


def examples():
    """Each command that can be run here, and the output that is shown under it."""
    for page in PAGES:
        for language, text in FENCED.findall(page.read_text(encoding="utf-8")):
            lines = text.replace("\\\n", "").splitlines()
            if language == "console":
                yield pytest.param(lines[0].removeprefix("$ "), lines[1:], id=page.stem)
            elif language == "sh":
                for line in lines:
                    if RUNNABLE.match(line) and not ELSEWHERE.search(line):
                        yield pytest.param(line, [], id=page.stem)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("manual")
    script = ROOT / "clients" / "examples" / "demo_files.py"
    subprocess.run([sys.executable, script], cwd=made, check=True, capture_output=True)
    return made


def through_a_shell(command):
    if not shutil.which("sh"):
        pytest.skip("there is no POSIX shell")
    if command.startswith("curl"):
        program("curl")
    script = f'primetone() {{ {shlex.quote(sys.executable)} -m primetone "$@"; }}\n{command}'
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    assert "error" not in done.stderr
    return done.stdout


def assert_alike(printed, shown):
    """Instruction sets agree only to rounding, so a number may be off by one in its last digit."""
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (printed, shown))
    assert ours[::2] == theirs[::2]
    for found, promised in zip(ours[1::2], map(Decimal, theirs[1::2]), strict=True):
        digit = promised.as_tuple().exponent
        assert abs(Decimal(found) - promised) <= (Decimal(10) ** digit if digit else 0), printed


@pytest.mark.parametrize(("command", "shown"), list(examples()))
def test_a_command_runs_as_printed(command, shown, folder, server, run, monkeypatch):
    monkeypatch.chdir(folder)
    command = command.replace("http://127.0.0.1:8000", server.url)
    name, *words = shlex.split(command, comments=True)
    if name == "primetone" and not {"|", ">", "||"} & set(words):
        printed = run(*(path for word in words for path in sorted(glob.glob(word)) or [word])).out
    else:
        printed = through_a_shell(command)
    lines = printed.splitlines()
    assert len(lines) >= len(shown)
    for found, promised in zip(lines, shown, strict=False):
        assert_alike(found, promised)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link that stays in the repository."""
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    assert not [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_the_readme_lists_every_page():
    assert set(ROOT.glob("docs/*.md")) <= {target for target, _ in links(PAGES[0])}
