"""Layer 1: NVRTC compiles every kernel for four architectures, and none spills a register."""

import inspect
import io
import re

import pytest

from .host_build import shipped_source, signatures

cupy = pytest.importorskip("cupy", reason="CuPy and NVRTC are not installed")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_compiles_without_spills(architecture):
    from primetone.backends._cuda import OPTIONS, kernel_source

    options = cupy._core.core.assemble_cupy_compiler_options(OPTIONS)
    options += (f"-arch={architecture}", "--ptxas-options=-v", "--no-cache")
    log = io.StringIO()
    cubin, _ = cupy.cuda.compiler._NVRTCProgram(kernel_source(), method="cubin").compile(
        options, log
    )
    assert cubin.startswith(b"\x7fELF")
    spills = dict(re.findall(r"properties for (\w+)\n.* (\d+) bytes spill stores", log.getvalue()))
    assert set(signatures(shipped_source())) <= set(spills)
    assert set(spills.values()) == {"0"}, spills


def parameters(function):
    """Names in order. Compiled callables state theirs in the first line of their documentation."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        names = ["args"]
    if "args" in names[:1]:
        listed = re.search(r"\((.*)\)", function.__doc__)[1]
        names = [part.split("=")[0].split(":")[0].split()[-1] for part in listed.split(",")]
    return [name for name in names if name != "self"]


def test_the_stand_in_accepts_only_what_cupy_accepts(emulator):
    import cupyx.scipy.fft

    fake = emulator[0].modules()
    for name in ("empty", "copy", "asarray", "asnumpy", "ndarray", "RawKernel"):
        ours = parameters(getattr(fake["cupy"], name))
        assert ours == parameters(getattr(cupy, name))[: len(ours)]
    for name, function in vars(fake["cupyx.scipy.fft"]).items():
        assert set(parameters(function)) <= set(parameters(getattr(cupyx.scipy.fft, name)))
    assert parameters(cupy.RawKernel.__call__)[:3] == ["grid", "block", "args"]
    assert all(hasattr(cupy.cuda.runtime, name) for name in vars(fake["cupy"].cuda.runtime))
    assert hasattr(cupy.cuda.MemoryPointer, "__add__")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
