"""A deterministic sparse Fourier transform that says how far each answer can be trusted."""

from ._bank import Adc, find_bank_tones, propose_rates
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
from ._tones import TonePlan, find_tones, track_tones
from ._transform import Plan, sfft
from .captures._capture import Capture
from .captures._read import read_capture
from .plan._grid import Grid
from .signals._expression import Expression
from .signals._streams import Streams
from .signals._tones import Tones

__version__ = "0.1.0"

__all__ = [
    "Adc",
    "BackendError",
    "BackendWarning",
    "Capture",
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
    "TonePlan",
    "Tones",
    "find_bank_tones",
    "find_tones",
    "propose_rates",
    "read_capture",
    "sfft",
    "track_tones",
]
