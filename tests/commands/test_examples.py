"""clients/examples, and the code in the README and the docs."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from serving import PRIMETONE, ROOT, program

EXAMPLES = ROOT / "clients" / "examples"
BANK = " ".join(f"bank/{name}.wav" for name in "abcde")
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder in which the demo has run, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, output(sys.executable, EXAMPLES / "demo.py", cwd=folder)


def test_demo(demo):
    _, printed = demo
    shown = re.search(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    assert shown.split("\n", 2)[2] in printed
    assert re.search(r"314,159,265,358 +-0.250000\+0.000000j", printed)
    assert "certified" in printed
    assert len(printed.splitlines()) <= 35


@pytest.mark.parametrize(
    ("command", "field", "expected"),
    [
        ("tones tones.wav", "frequency", [440.25, 1234.5]),
        ("distortion adc.wav", "dbc", [0, -80, -74]),
        ("tones mains.wav -k 2", "amplitude", [0.8, 0.016]),
        ("tones ringdown.csv --damped", "q_factor", [50, 200]),
        ("tones three_phase.csv --channel Vb", "frequency", [49.98, 249.9]),
        ("tones motor.csv --within 20 200", "frequency", [24.7, 49.4, 88.4]),
        ("tones radio.cu8 --sample-rate 2.4M --to 10ms", "frequency", [250e3, -375e3]),
        (f"tones {BANK} -k 3 --band 0 1G", "frequency", [777e6, 123.4e6]),
    ],
)
def test_the_demos_files_hold_what_it_says(demo, run, monkeypatch, command, field, expected):
    monkeypatch.chdir(demo[0] / "demo")
    tones = json.loads(run(*command.split(), "--json").out)["tones"]
    assert [tone[field] for tone in tones[: len(expected)]] == pytest.approx(expected, rel=5e-3)


def test_curl(server, wav):
    program("curl")
    tones, transform, plan = map(
        json.loads, output("sh", EXAMPLES / "curl.sh", server.url, wav).splitlines()
    )
    assert tones["tones"][0]["frequency"] == pytest.approx(440.25)
    assert [tone["frequency"] for tone in transform["tones"]] == [-104134, 104134]
    assert plan["grids"]


def test_octave(server):
    program("curl")
    code = f"""t = (0:999) / 1e6; url = '{server.url}';
        disp(primetone_tones(url, cos(2*pi*50250*t), 1e6, 1).tones.frequency);
        disp(primetone_tones(url, exp(-2i*pi*77700*t), 1e6, 1).tones.frequency);"""
    printed = output(
        program("octave"), "--no-gui", "--no-history", "--path", EXAMPLES, "--eval", code
    )
    assert list(map(float, printed.split())) == pytest.approx([50250, -77700])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_prints_what_its_comments_say(page, server, wav, demo):
    shutil.copytree(demo[0] / "demo", wav.parent / "demo")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    printed = output(
        sys.executable,
        "-W",
        "error",
        "-c",
        code.replace("http://127.0.0.1:8000", server.url),
        cwd=wav.parent,
    )
    promised = re.findall(r"print\(.*\) +# (.*)", code)
    assert promised
    lines = list(dict.fromkeys(printed.splitlines()))
    if code.count("print(") > len(promised):  # one with no comment may print anything
        lines = [line for line in lines if line in promised]
    assert lines == list(dict.fromkeys(promised))


@pytest.mark.parametrize("page", ["live.md", "plots.md"])
def test_a_pages_commands_run_on_the_demos_files(page, demo):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    command = f'primetone() {{ {shlex.join(PRIMETONE)} "$@"; }}\n'
    printed = output(program("sh"), "-ec", command + "".join(blocks), cwd=demo[0])
    assert "frequency, Hz" in printed
    assert ("The frequency is low." in printed) == (page == "live.md")
