"""A deterministic sparse Fourier transform that says how far each answer can be trusted."""

from . import _self_test
from ._errors import (
    BackendError,
    BackendWarning,
    InputError,
    LimitError,
    PrimetoneError,
    StoppedError,
)
from ._result import Spectrum
from .backends._choose import SELF_TESTS as _SELF_TESTS
from .captures._capture import Capture
from .captures._read import read_capture
from .grids._grid import Grid
from .signals._expression import Expression
from .signals._streams import Streams
from .signals._tone_sum import Tones
from .tones._find import TonePlan, find_tones, track_tones
from .tones._measure import find_channel_tones, measure_distortion
from .tones._stream import stream_tones
from .tones._tracks import Tracks, find_tracks
from .tones.bank._find import Adc, find_bank_tones, propose_rates
from .tones.joint._distortion import Distortion
from .transform._sfft import Plan, sfft
from .transform._sketch import Sketch

_SELF_TESTS.append(_self_test.self_test)

__version__ = "0.1.0"

__all__ = [
    "Adc",
    "BackendError",
    "BackendWarning",
    "Capture",
    "Distortion",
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
    "Tracks",
    "find_bank_tones",
    "find_channel_tones",
    "find_tones",
    "find_tracks",
    "measure_distortion",
    "propose_rates",
    "read_capture",
    "sfft",
    "stream_tones",
    "track_tones",
]
