"""A GPU in software, under the real CuPy and the real NVRTC. docs/gpu.md says what it shows.

CuPy calls `entries` in place of CUDA (`linking`). They put work on `queues`. A kernel arrives as
`ptx`, is made a `program` by `translate`, and is run by machine.cpp, which counts its instructions.
"""

from .building import UnavailableError
from .device import Simulator, simulator

__all__ = ["Simulator", "UnavailableError", "simulator"]
