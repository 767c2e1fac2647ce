"""Compiles the kernels' GPU branch for the host."""

import os
import re
import subprocess
from functools import cache
from importlib import resources
from pathlib import Path

HERE = Path(__file__).parent


def shipped_source():
    folder = resources.files("primetone.backends") / "gpu_kernels"
    return "".join(
        (folder / name).read_text() for name in (folder / "sources.txt").read_text().split()
    )


@cache
def signatures(source):
    """For each kernel, the C type of each parameter."""
    return {
        name: [re.match(r"\s*(?:const )?(\w+\*?)", parameter)[1] for parameter in listed.split(",")]
        for name, listed in re.findall(r"^KERNEL\((\w+),([^)]*)\)", source, re.MULTILINE)
    }


def build(folder, main, *flags, source=None):
    source = source or shipped_source()
    names = " ".join(f"X({name})" for name in signatures(source))
    # C linkage would keep the replay from including the kernels in two namespaces.
    text = source.replace('extern "C" __global__', "__global__")
    (folder / "kernels.inc").write_text(f"{text}\n#define KERNEL_NAMES(X) {names}\n")
    built = folder / Path(main).stem
    compiler = os.environ.get("CXX", "c++")
    common = ["-std=c++20", "-fno-strict-aliasing", "-pthread", f"-I{folder}"]
    subprocess.run([compiler, *common, *flags, HERE / main, "-o", built], check=True)
    return built
