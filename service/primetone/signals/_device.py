"""Samples that lie in a GPU's memory."""

import math
from typing import Any

import numpy as np


class DeviceSamples:
    """A view of a caller's array, which `owner` keeps alive. Only kernels can read it."""

    __slots__ = ("device", "dtype", "offset", "owner", "shape", "strides")

    def __init__(
        self,
        owner: Any,
        device: int,
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
        strides: tuple[int, ...],
        offset: int = 0,
    ) -> None:
        self.owner, self.device, self.dtype = owner, device, dtype
        self.shape, self.strides, self.offset = shape, strides, offset  # the last two in bytes

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def rows(self) -> list["DeviceSamples"]:
        shape, (stride, *strides), offset = self.shape[1:], self.strides, self.offset
        own = self.owner, self.device, self.dtype, shape, tuple(strides)
        return [DeviceSamples(*own, offset + row * stride) for row in range(self.shape[0])]

    def __getitem__(self, index: int | slice) -> "DeviceSamples":
        """Along the first axis."""
        chosen, stride = range(len(self))[index], self.strides[0]
        shape, strides = self.shape[1:], self.strides[1:]
        if isinstance(chosen, range):
            shape, strides = (len(chosen), *shape), (chosen.step * stride, *strides)
        offset = self.offset + stride * (chosen if isinstance(chosen, int) else chosen.start)
        return DeviceSamples(self.owner, self.device, self.dtype, shape, strides, offset)
