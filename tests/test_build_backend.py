"""Which compiler `pip install .` takes. The build itself is `make wheels`'s and the workflow's."""

import os
import subprocess
import sys

import pytest

from serving import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the compilers here are shell scripts")

# scikit-build-core's hooks are replaced by ones that tell what they were given.
ASKING = """
import os, sys
from unittest.mock import Mock
hooks = Mock(get_requires_for_build_wheel=lambda _: [], build_wheel=lambda _: os.environ["CXX"])
sys.modules["scikit_build_core"] = Mock(build=hooks)
import build_backend
print(build_backend.get_requires_for_build_wheel(), flush=True)
print(build_backend.build_wheel("dist"))
"""


def ask(folder, compilers, has_zig=True, **variables):
    """`compilers` are on the path, each with its exit status."""
    for name, status in compilers.items():
        (folder / name).write_text(f"#!/bin/sh\nexit {status}\n")
        (folder / name).chmod(0o755)
    if has_zig:
        (folder / "ziglang").mkdir()
        (folder / "ziglang/__init__.py").touch()
    places = {"PATH": str(folder), "PYTHONPATH": os.pathsep.join([f"{ROOT}/tools", str(folder)])}
    command = [sys.executable, "-S", "-c", ASKING]
    return subprocess.run(command, env=places | variables, capture_output=True, text=True)


def test_the_first_compiler_that_works_is_taken(tmp_path):
    assert ask(tmp_path, {"c++": 1, "clang++": 0}).stdout.split() == ["[]", f"{tmp_path}/clang++"]


def test_the_users_choice_is_taken(tmp_path):
    assert ask(tmp_path, {"c++": 0}, CXX="mine").stdout.split() == ["[]", "mine"]


@pytest.mark.parametrize("compilers", [{}, {"c++": 1}], ids=["none", "a stub"])
def test_without_one_zig_is_fetched_and_told_its_target(compilers, tmp_path):
    requirements, compiler = ask(tmp_path, compilers).stdout.splitlines()
    assert requirements[2:-2] in (ROOT / "pyproject.toml").read_text()
    assert requirements.startswith("['ziglang")
    assert compiler.startswith(f'"{tmp_path}/ziglang/zig" c++ -target ')


def test_without_zig_either_it_says_what_to_do(tmp_path):
    done = ask(tmp_path, {}, has_zig=False)
    assert done.returncode
    assert 'pip install "ziglang' in done.stderr
    assert "Traceback" not in done.stderr
