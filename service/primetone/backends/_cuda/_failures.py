"""CuPy's errors as ours, each with its cause and its cure."""

from collections.abc import Iterator
from contextlib import contextmanager

import cupy
from cupy.cuda import compiler, cufft, runtime

from ..._errors import BackendError
from .._base import RefusedError

# The driver and the runtime number their statuses alike.
_OUT_OF_MEMORY, _NO_DEVICE, _NO_BINARY, _TIMED_OUT = 2, 100, 209, 702
_OLD_DRIVER = (35, 222, 804)  # for the runtime, for the PTX, or for a compatibility package
_MIXED_DRIVER = 803
_CUFFT_ALLOC_FAILED = 2
_OLDEST_FOR_CUDA_13 = 75  # compute capability
_FINDER = "cuda.pathfinder"  # the package that CuPy loads libraries with
_REPORT = "please report it, with the output of `primetone doctor`"


def _responds(device: int | None) -> bool:
    """An error that spoils a context comes back from every later call, and this needs no memory."""
    try:
        with cupy.cuda.Device(runtime.getDevice() if device is None else device):
            runtime.deviceSynchronize()
    except Exception:
        return False
    return True


def _old_driver(error: Exception) -> str:
    major, minor = divmod(runtime.driverGetVersion() // 10, 100)
    return (
        f"the NVIDIA driver, which is for CUDA {major}.{minor}, is too old for the installed CuPy "
        f"({error}); update the driver"
        + (", or install the cuda12 extra in place of cuda13" if major == 12 else "")
    )


def _no_binary(cause: object, device: int | None) -> str:
    capability = int(cupy.cuda.Device(device).compute_capability)
    extra = "cuda12" if capability < _OLDEST_FOR_CUDA_13 else "cuda13"
    return (
        f"the installed CUDA has no binary for this GPU, of compute capability {capability / 10} "
        f"({cause}); install the {extra} extra, with its latest cuda-toolkit"
    )


def _not_compiled(error: Exception, device: int | None) -> str:
    lines = str(error).strip().splitlines() or ["no reason was given"]
    cause = next((line for line in lines if "error" in line), lines[0])
    if "--gpu-architecture" in cause:
        return _no_binary(cause, device)
    return (
        f"NVRTC could not compile the kernels ({cause}); install the cuda12 or the cuda13 extra "
        f"afresh, and not both. If that does not help, {_REPORT}"
    )


def _lasting_cause(error: Exception, device: int | None) -> str | None:
    """Where neither trying again nor restarting would help."""
    status = getattr(error, "status", None)
    if isinstance(error, compiler.CompileException):
        return _not_compiled(error, device)
    if type(error).__module__.startswith(_FINDER):
        cause = str(error).partition("\n")[0]
        return f"a library of CUDA's is missing ({cause}); install the cuda12 or the cuda13 extra"
    if status in _OLD_DRIVER:
        return _old_driver(error)
    if status == _NO_BINARY:
        return _no_binary(error, device)
    if status == _MIXED_DRIVER:
        return f"the NVIDIA driver was updated while it was loaded ({error}); restart the machine"
    if status == _NO_DEVICE:
        return (
            f"the driver shows no GPU ({error}); check CUDA_VISIBLE_DEVICES, and start a container "
            "with --gpus all"
        )
    return None


def as_ours(error: BaseException | None, device: int | None) -> Exception | None:
    """For an error of CuPy's. Work that is refused is tried again with more room, or on the CPU."""
    if not isinstance(error, Exception) or not type(error).__module__.startswith(("cupy", _FINDER)):
        return None
    if cause := _lasting_cause(error, device):
        return BackendError(cause)
    is_fft, status = isinstance(error, cufft.CuFFTError), getattr(error, "status", None)
    if not isinstance(error, MemoryError) and not _responds(device):
        cure = ", on a GPU that drives no display" if status == _TIMED_OUT else ""
        return BackendError(f"the GPU failed ({error}); restart the process{cure}")
    lacks_room = getattr(error, "result", None) == _CUFFT_ALLOC_FAILED or status == _OUT_OF_MEMORY
    if lacks_room or isinstance(error, MemoryError):
        return RefusedError(f"the GPU has no room for this work ({error})")
    if is_fft:
        return RefusedError(
            f"cuFFT failed ({error}); unless other work has filled the GPU, cuFFT does not suit "
            "the driver, so update the driver or install the extra for its version of CUDA"
        )
    return RefusedError(f"the GPU still responds, but turned this work down ({error}); {_REPORT}")


@contextmanager
def device_errors(device: int | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if ours := as_ours(error, device):
            raise ours from error
        raise
