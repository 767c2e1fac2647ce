"""Layer 1: NVRTC compiles every kernel for four architectures, and none spills a register."""

import inspect
import io
import re

import pytest

from .host_build import shipped_source, signatures
from .stand_in_memory import Event, Pointer

cupy = pytest.importorskip("cupy", reason="CuPy and NVRTC are not installed")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_compiles_without_spills(architecture):
    from primetone.backends._cuda._backend import OPTIONS, kernel_source

    options = cupy._core.core.assemble_cupy_compiler_options(OPTIONS)
    options += ("-ftz=true", "--device-as-default-execution-space")  # which CuPy adds later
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
    import cupyx

    fake = emulator.cupy
    own = "empty", "asarray", "asnumpy", "from_dlpack", "ndarray", "RawKernel"
    pairs = [(getattr(fake, name), getattr(cupy, name)) for name in own]
    pairs += [(emulator.empty_pinned, cupyx.empty_pinned)]
    for ours, theirs in ((Pointer, cupy.cuda.MemoryPointer), (Event, cupy.cuda.Event)):
        names = {"copy_from_host_async", "copy_from_device_async", "record"} & set(dir(ours))
        pairs += [(getattr(ours, name), getattr(theirs, name)) for name in names]
    for ours, theirs in pairs:
        assert parameters(ours) == parameters(theirs)[: len(parameters(ours))]
    assert parameters(cupy.RawKernel.__call__)[:3] == ["grid", "block", "args"]
    for ours, theirs in ((fake, cupy), (fake.cuda.runtime, cupy.cuda.runtime)):
        assert all(hasattr(theirs, name) for name in vars(ours))
    assert all(hasattr(cupy.cuda, name) for name in set(vars(fake.cuda)) - {"cufft"})
    assert hasattr(cupy.cuda.MemoryPointer, "__add__")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_stand_in_has_cupys_plans(emulator):
    from cupy.cuda import cufft

    constants = {name: v for name, v in vars(emulator.cupy.cuda.cufft).items() if name.isupper()}
    assert constants == {name: getattr(cufft, name) for name in constants}
    assert parameters(cufft.Plan1d.fft) == ["a", "out", "direction"]
    assert hasattr(cufft.Plan1d, "work_area")
