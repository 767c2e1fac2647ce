"""Everything that decides a plan, checked once."""

from typing import NamedTuple

from ..._errors import InputError, LimitError, finite, flag, one_of, whole
from ...grids._grid import WIDEST_BAND
from ._decay import sparsity_for

METHODS = ("auto", "peel", "majority", "randomized", "dense")
DEFAULT_SAMPLES = 2**31
DEFAULT_MEMORY = 2**32


class Settings(NamedTuple):
    bandwidth: int
    k: int
    method: str
    certify: bool
    sparsity: int
    constants: str
    seed: int
    max_samples: int
    max_memory: int
    adaptive: bool
    dynamic_range: float | None = None

    @property
    def depth(self) -> float:
        """`dynamic_range` as a ratio of amplitudes, or 0."""
        return 0.0 if self.dynamic_range is None else 10 ** (-self.dynamic_range / 20)

    def allows(self, samples: float, memory: float) -> bool:
        return samples <= self.max_samples and memory <= self.max_memory

    def require(self, what: str, samples: float, memory: float, cure: str) -> None:
        if samples > self.max_samples:
            need = f"{samples:,.0f} samples, over max_samples={self.max_samples:,}"
        elif memory > self.max_memory:
            need = f"{memory:,.0f} bytes, over max_memory={self.max_memory:,}"
        else:
            return
        raise LimitError(
            f"{what} at bandwidth={self.bandwidth:,} and sparsity={self.sparsity:,} "
            f"needs about {need}; {cure}, or raise the limit"
        )


def checked_settings(
    bandwidth: object,
    k: object,
    method: object = "auto",
    certify: object = True,
    sparsity: object = None,
    seed: object = 0,
    constants: object = "tight",
    decay: object = None,
    decay_rate: object = None,
    delta: object = None,
    max_samples: object = DEFAULT_SAMPLES,
    max_memory: object = DEFAULT_MEMORY,
    adaptive: object = False,
    dynamic_range: object = None,
) -> Settings:
    band = whole("bandwidth", bandwidth, 1, WIDEST_BAND)
    count = whole("k", k, 1, band)
    method = one_of("method", method, METHODS)
    constants = one_of("constants", constants, ("tight", "paper"))
    certify = flag("certify", certify)
    declared = (decay, decay_rate, delta) != (None, None, None)
    if declared:
        if sparsity is not None:
            raise InputError("give either sparsity, or decay with decay_rate and delta; not both")
        sparsity = min(band, sparsity_for(count, decay, decay_rate, delta))
    if method == "auto" and (declared or constants == "paper"):
        method = "majority"  # both belong to the paper's method
    return Settings(
        band,
        count,
        method,
        certify,
        count if sparsity is None else min(band, whole("sparsity", sparsity, count, WIDEST_BAND)),
        constants,
        whole("seed", seed, 0, WIDEST_BAND),
        whole("max_samples", max_samples, 1, 2**40),
        whole("max_memory", max_memory, 2**20, 2**50),
        flag("adaptive", adaptive),
        None if dynamic_range is None else finite("dynamic_range", dynamic_range, above=0),
    )
