"""Prints the extra that suits this machine's GPU. It runs before anything is installed."""

import ctypes
from typing import Any

_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # of CUdevice_attribute
_OLDEST_FOR_CUDA_13 = (7, 5)


def extra_for(driver: Any) -> str:
    def asked(function: Any, *arguments: int) -> int:
        value = ctypes.c_int()
        return 0 if function(ctypes.byref(value), *arguments) else value.value

    if (status := driver.cuInit(0)) or not asked(driver.cuDeviceGetCount):
        raise SystemExit(f"No GPU: the NVIDIA driver finds none (status {status}).")
    version, device = asked(driver.cuDriverGetVersion) // 1000, asked(driver.cuDeviceGet, 0)
    if version < 12:
        raise SystemExit(f"The NVIDIA driver is for CUDA {version}; primetone needs 12 or later.")
    parts = _CAPABILITY_MAJOR, _CAPABILITY_MINOR
    capability = tuple(asked(driver.cuDeviceGetAttribute, part, device) for part in parts)
    return "cuda13" if version >= 13 and capability >= _OLDEST_FOR_CUDA_13 else "cuda12"


def main() -> None:
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        raise SystemExit("No GPU: no NVIDIA driver is installed.") from None
    print(extra_for(driver))


if __name__ == "__main__":
    main()
