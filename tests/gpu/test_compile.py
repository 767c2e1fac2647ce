"""NVRTC compiles every kernel for four architectures, and none spills a register."""

import io
import re
from functools import partial

import pytest

from . import simulator
from .signatures import shipped_source, signatures
from .simulator.building import cached, digest


@pytest.fixture
def cupy(pytestconfig):
    """It needs no GPU. But the simulator, where there is one, must come before CuPy."""
    try:
        if pytestconfig.option.gpu == "simulated":
            return simulator.simulator().cupy
    except simulator.UnavailableError:
        pass
    return pytest.importorskip("cupy", reason="CuPy and NVRTC are not installed")


def write_log(cupy, source, options, path):
    program, log = cupy.cuda.compiler._NVRTCProgram(source, method="cubin"), io.StringIO()
    cubin, _ = program.compile(options, log)
    assert cubin.startswith(b"\x7fELF")
    path.write_text(log.getvalue())


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_compiles_without_spills(cupy, architecture):
    from primetone.backends._cuda._kernels import OPTIONS, kernel_sources

    options = (*OPTIONS, "-ftz=true", "--device-as-default-execution-space")  # as CuPy adds
    options += (f"-arch={architecture}", "--ptxas-options=-v", "--no-cache")
    assert kernel_sources().keys() == signatures(shipped_source()).keys()
    spilling = {}
    for name, source in kernel_sources().items():
        key = digest(cupy.cuda.nvrtc.getVersion(), options, source)
        log = cached(f"{name}-{key}.log", partial(write_log, cupy, source, options)).read_text()
        spills = dict(re.findall(r"properties for (\w+)\n.* (\d+) bytes spill stores", log))
        assert name in spills
        spilling |= {(name, function): size for function, size in spills.items() if size != "0"}
    assert not spilling
