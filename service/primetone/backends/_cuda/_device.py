"""The GPUs themselves, and the arrays that callers keep on them."""

from typing import Any

import cupy
from cupy.cuda import runtime

from ..._errors import InputError
from ...signals._device import DeviceSamples
from .._base import Buffer
from ._failures import device_errors


def current_device() -> int:
    with device_errors():
        return runtime.getDevice()


def device_count() -> int:
    with device_errors():
        return runtime.getDeviceCount()


def bind(device: int) -> None:
    """Makes the calling thread work on this GPU."""
    with device_errors():
        runtime.setDevice(device)


def part_of(buffer: Buffer, dtype: Any, offset: int, count: int) -> Buffer:
    """The same memory, from a byte on."""
    return cupy.ndarray((count,), dtype, buffer.data + offset)


def view_of(x: Any) -> DeviceSamples:
    """Waits for whatever is still writing the array, so that any stream may read it.

    This must run on the caller's stream, which a CuPy array takes for the one that it was made on.
    """
    with device_errors():
        if isinstance(x, cupy.ndarray):
            array = x
        elif hasattr(x, "__dlpack__"):  # PyTorch names its stream only in this way
            array = cupy.from_dlpack(x)
        else:
            address = x.__cuda_array_interface__["data"][0]
            if not address:
                raise InputError("it is empty")
            # With another GPU current, CuPy would copy the array there.
            with cupy.cuda.Device(runtime.pointerGetAttributes(address).device):
                array = cupy.asarray(x)
        device = array.data.device_id
        with cupy.cuda.Device(device):
            cupy.cuda.get_current_stream().synchronize()
    part = array.dtype.itemsize // (1 + (array.dtype.kind == "c"))
    if any(number % part for number in (array.data.ptr, *array.strides)):
        raise InputError("its elements are not aligned")
    return DeviceSamples(array, device, array.dtype, array.shape, array.strides)
