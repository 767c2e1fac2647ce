"""The kernels, which NVRTC compiles one by one and CuPy keeps on disk."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from importlib import resources
from typing import Any

import cupy

from ._failures import device_errors

OPTIONS = ("--std=c++17",)
_LANES, _WARP = 128, 32  # as in gpu_kernels/common/team.cuh
# These fit a few bins at a time, so further warps could only repeat the first one's work.
_ONE_WARP = {
    *("open_record", "plan_search", "find_lines", "gather_lines", "measure_lines", "report_tones"),
    *("follow_patches", "adopt_outcomes", "subtract_envelopes", "fit_peaks", "subtract_tones"),
}
_KERNEL = re.compile(r"^KERNEL\((\w+).*?^}\n", re.MULTILINE | re.DOTALL)
_SILENT_SECONDS = 3  # longer than loading them all from CuPy's cache should take
_MOST_COMPILERS = 8  # with more, the longest kernel alone would set the time
_log = logging.getLogger("primetone")


@cache
def kernel_sources() -> dict[str, str]:
    """Each kernel, after all that comes before it but the other kernels. It is one text, since
    CuPy's cache does not look into included files."""
    folder = resources.files(__package__.rpartition(".")[0]) / "gpu_kernels"
    names = (folder / "sources.txt").read_text().split()
    text = "".join((folder / name).read_text(encoding="utf-8") for name in names)
    sources, before, place = {}, "", 0
    for kernel in _KERNEL.finditer(text):
        before, place = before + text[place : kernel.start()], kernel.end()
        sources[kernel[1]] = before + kernel[0]
    return sources


def block_of(kernel: str) -> tuple[int]:
    return (_WARP if kernel in _ONE_WARP else _LANES,)


class Kernels(dict[str, Any]):
    """By name, for one GPU. Each is compiled when it is first launched."""

    def __init__(self, device: int) -> None:
        for name, source in kernel_sources().items():
            self[name] = cupy.RawKernel(source, name, options=OPTIONS)
        self._device = device

    def _compile(self, name: str) -> None:
        with device_errors(self._device), cupy.cuda.Device(self._device):
            self[name].compile()

    def compile_all(self, threads: int) -> None:
        """Side by side. The last kernels are the longest to compile, so they start first."""
        first, *rest = self
        self._compile(first)  # whatever is wrong with the installation shows at once
        with ThreadPoolExecutor(min(threads, _MOST_COMPILERS)) as pool:
            try:
                compiles = [pool.submit(self._compile, name) for name in reversed(rest)]
                if wait(compiles, _SILENT_SECONDS).not_done:
                    _log.warning(
                        "primetone is compiling its kernels for this GPU, which may take a minute. "
                        "CuPy keeps them in its cache, so this happens once."
                    )
                for each in compiles:
                    each.result()
            finally:
                pool.shutdown(cancel_futures=True)
