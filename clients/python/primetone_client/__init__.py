"""The client of a primetone server. It sends only the samples that the server's plan asks for."""

from ._async import AsyncClient
from ._errors import (
    AuthenticationError,
    BusyError,
    InputError,
    LimitError,
    NetworkError,
    PrimetoneError,
    ServerError,
    TimedOutError,
)
from ._results import Distortion, Plan, Spectrum, Tracks
from ._signals import Adc, Expression, Grid, Instants, Streams, Tones
from ._sync import Client

__version__ = "0.1.0"

__all__ = [
    "Adc",
    "AsyncClient",
    "AuthenticationError",
    "BusyError",
    "Client",
    "Distortion",
    "Expression",
    "Grid",
    "InputError",
    "Instants",
    "LimitError",
    "NetworkError",
    "Plan",
    "PrimetoneError",
    "ServerError",
    "Spectrum",
    "Streams",
    "TimedOutError",
    "Tones",
    "Tracks",
]
