"""The kernels on a GPU, through CuPy. No other package imports it."""

from ._backend import CudaBackend
from ._device import bind, current_device, device_count, view_of

__all__ = ["CudaBackend", "bind", "current_device", "device_count", "view_of"]
