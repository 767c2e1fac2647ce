"""A deterministic sparse Fourier transform that says how far each answer can be trusted."""

from ._errors import (
    BackendError,
    BackendWarning,
    InputError,
    LimitError,
    PrimetoneError,
    StoppedError,
)
from ._result import Spectrum
from ._sketch import Sketch
from ._transform import Plan, sfft
from .plan._grid import Grid
from .signals._expression import Expression
from .signals._streams import Streams
from .signals._tones import Tones

__version__ = "0.1.0"

__all__ = [
    "BackendError",
    "BackendWarning",
    "Expression",
    "Grid",
    "InputError",
    "LimitError",
    "Plan",
    "PrimetoneError",
    "Sketch",
    "Spectrum",
    "StoppedError",
    "Streams",
    "Tones",
    "sfft",
]
