"""A kernel that is ready to run, and what a launch of it costs."""

import ctypes
import re
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from .building import machine
from .ptx import Module
from .translate import SPECIAL, Translation

# As in warp.h.
_INSTRUCTION = np.dtype([("handler", "u8"), ("number", "i8"), ("count", "i4"), ("at", "i4", 5)])
_COST = np.dtype(
    [(name, "i8") for name in ("fp64", "fp64_lanes", "instructions", "longest_path", "barriers")]
)
_WARP = 32

# A GeForce RTX 4090. A multiprocessor gives two FP64 results a clock, and starts four instructions.
_MULTIPROCESSORS, _HERTZ, _FP64_CLOCKS, _STARTS = 128, 2.52e9, 16, 4
_DEPENDENT_CLOCKS = 4  # before a warp can use the result of its last instruction


class KernelError(Exception):
    """The kernel did what a card would end it for, or what has no defined result."""


class Launch(NamedTuple):
    """Counts are of instructions of a whole warp. `costs` has them for each block."""

    kernel: str
    costs: np.ndarray
    fp64_by_function: Counter

    def total(self, name="fp64"):
        return int(self.costs[name].sum())

    def slowest(self, name="fp64"):
        return int(self.costs[name].max())

    @property
    def _busy_clocks(self):
        return np.maximum(_FP64_CLOCKS * self.costs["fp64"], self.costs["instructions"] / _STARTS)

    @property
    def block_seconds(self):
        """Of its slowest block on a consumer card, if memory were never waited for."""
        waiting = _DEPENDENT_CLOCKS * self.slowest("longest_path")
        return max(float(self._busy_clocks.max()), waiting) / _HERTZ

    @property
    def seconds(self):
        return max(self.block_seconds, float(self._busy_clocks.sum()) / _MULTIPROCESSORS / _HERTZ)


@cache
def _handler(name):
    return machine().handler_named(name.encode())


def _plain_name(symbol):
    """The first word of a mangled name, after the namespace that NVRTC gives static functions."""
    rest = symbol
    while length := re.match(r"(?:_Z[NZL]*)?(\d+)", rest):
        end = length.end() + int(length[1])
        word, rest = rest[length.end() : end], rest[end:]
        if not word.startswith("_INTERNAL_"):
            return word
    return symbol


class Program:
    def __init__(self, module, name):
        self.name, self.parameters = name, module.functions[name].parameters
        self._module, self._threads = module, 0

    def _prepare(self, threads):
        """Lays out the code, the registers and the variables, for blocks of this size."""
        self._translation = made = Translation(self._module, self.name, _handler)
        self._code = np.array([(_handler(row[0]), *row[1:]) for row in made.code], _INSTRUCTION)
        blocks = self._code[self._code["handler"] == _handler("block")]
        self._fp64 = blocks["at"][:, 0]
        self._names, self._owners = np.unique(made.owners, return_inverse=True)

        warps = -(-threads // _WARP)
        self._registers = registers = _aligned((warps, len(made.registers), _WARP))
        registers[:, list(made.constants)] = np.array([*made.constants.values()], "u8")[:, None]
        registers[:, SPECIAL.index("%tid.x")] = np.arange(warps * _WARP).reshape(warps, -1)
        registers[:, SPECIAL.index("%laneid")] = np.arange(_WARP)
        registers[:, SPECIAL.index("%ntid.x")] = self._threads = threads

        self._storage, self._variables = {}, np.zeros((len(made.variables), 4), "u8")
        for number, ((space, _, size, contents), _) in enumerate([*made.variables][1:], 1):
            is_own = space in ("local", "param") and number not in made.parameters
            self._storage[number] = held = np.zeros(size * (warps * _WARP if is_own else 1), "u1")
            held[: len(contents)] = list(contents)
            is_scratch = space in ("local", "shared")
            self._variables[number] = held.ctypes.data, size, size * is_own, is_scratch

    def run(self, blocks, threads, arguments, allocations, backwards):
        """`arguments` are bytes. `allocations` has the bounds of all that the kernel may touch."""
        if threads != self._threads:
            self._prepare(threads)
        for number, argument in zip(self._translation.parameters, arguments, strict=True):
            self._storage[number].data[:] = argument
        self._registers[:, SPECIAL.index("%nctaid.x")] = blocks
        costs, runs = np.zeros(blocks, _COST), np.zeros(len(self._fp64), "i8")
        arrays = self._code, self._registers, self._variables, allocations, costs, runs
        sizes = self._registers.shape[1], len(self._variables), len(allocations), len(runs)
        fields = *(array.ctypes.data for array in arrays), *sizes, blocks, threads, backwards
        if complaint := machine().run((ctypes.c_int64 * len(fields))(*fields)):
            place, what = complaint.decode().split(" ", 1)
            function, statement = self._translation.origins[int(place)]
            raise KernelError(f"{self.name}: {what}, at `{statement}` of {_plain_name(function)}")
        sums, by_function = np.bincount(self._owners, runs * self._fp64), Counter()
        for owner in sums.nonzero()[0]:
            by_function[_plain_name(str(self._names[owner]))] += int(sums[owner])
        return Launch(self.name, costs, by_function)


@cache
def programs_in(ptx):
    module = Module(ptx.decode())
    return {name: Program(module, name) for name in module.functions}


def _aligned(shape):
    """Zeros that start on a cache line."""
    count = int(np.prod(shape))
    words = np.zeros(count + 8, "u8")
    return words[-words.ctypes.data % 64 // 8 :][:count].reshape(shape)
