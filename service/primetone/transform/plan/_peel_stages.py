"""The stages of peeling: a few primes each, sampled at the same shifts."""

import math
from collections.abc import Sequence
from functools import lru_cache

from ...grids._interpolation import DIRECT, SHARP, Kernel
from ...grids._layout import Layout
from ...grids._primes import primes_from

# The ratio from one shift to the next is about how well a bin's phase must be known.
EXACT_RATIO = 2**20
CLEAN_RATIO = 2**10
NOISY_RATIO = 8
FAINT_RATIO = 4

NOISY, CROWDED, FIXED = range(3)  # as `Mode` in gpu_kernels/transform/peel.cu
_WIDEST_WAVE = 128  # as in gpu_kernels/transform/peeler.cuh

_SENSITIVITY = 512  # the largest prime, in units of the sparsity


def geometric_shifts(bandwidth: int, prime: int, ratio: int) -> list[int]:
    """0, 1, and on geometrically until neighbours in one bin are a golden angle apart."""
    top = 0.382 * bandwidth / prime
    if top < 2:
        return [0, 1]
    steps = math.ceil(math.log(top, ratio))
    return [0, *sorted({round(top ** (step / steps)) for step in range(steps + 1)})]


class Stage:
    """One launch of gpu_kernels/transform/peel.cu. The last prime is held out of the fit.

    With a `precision`, it reads the record under a Hann window, down to that share of its top bin.
    """

    def __init__(
        self,
        bandwidth: int,
        sparsity: int,
        primes: tuple[int, ...],
        ratio: int,
        kernel: Kernel,
        precision: float = 0.0,
        shifts: Sequence[int] = (),
    ) -> None:
        self.precision = precision
        shifts = shifts or geometric_shifts(bandwidth, min(primes), ratio)
        patterns = [(1, shift) for shift in shifts]
        self.layout = layout = Layout(bandwidth, primes, patterns, kernel, tapered=precision > 0)
        self.ratio = ratio
        self.size = min(primes)
        self.capacity = 2 * (sparsity + max(primes))
        self.cells = kernel.bands * max(primes)  # of its longest grid
        self.rows = kernel.bands * layout.offsets * len(primes)  # of bins
        self.clean = ratio >= CLEAN_RATIO
        self.tolerance = 1e-6 if self.clean else 0.25
        # Noise passes for a tone, or for structure, in about one run in a million.
        self.detection = math.log(bandwidth) + 14
        rows, rarity = len(shifts), math.log(layout.span * kernel.bands) + 12
        self.quiet = (rows + math.sqrt(2 * rows * rarity) + rarity) * (2 if kernel.taps else 1)
        self.words = self._scratch_words()
        self.memory = 16 * layout.bins + 8 * self.words + 64 * self.capacity

    def _scratch_words(self) -> int:
        """What `peeler_for` in gpu_kernels/transform/peeler.cuh carves up, in its order."""
        layout, tones = self.layout, self.capacity
        bands = layout.kernel.bands
        cells, placed = layout.span * bands, tones * len(layout.moduli) * bands
        consulted = _WIDEST_WAVE * len(layout.moduli) * bands
        slots = 1 << (2 * tones - 1).bit_length()
        sizes = (
            *(32, 8 * layout.tiles, 8 * cells, cells, cells),
            *(8 * tones, 16 * tones, 16 * tones * layout.offsets, 8 * tones * bands),
            *(4 * placed, 4 * slots, 8 * tones, 16 * tones, 8 * tones, 16 * tones, 4 * tones),
            *(4 * cells, 4 * tones, 4 * tones, 4 * tones + 4, 16 * consulted, 8 * consulted),
        )
        return sum(-(-size // 16) * 2 for size in sizes)


@lru_cache(maxsize=256)
def stage_from(bandwidth: int, sparsity: int, start: int, ratio: int, kernel: Kernel) -> Stage:
    count = 5 if ratio >= CLEAN_RATIO else 3
    return Stage(bandwidth, sparsity, primes_from(start, count), ratio, kernel)


def first_size(sparsity: int) -> int:
    """Large enough for four primes to peel `sparsity` tones, of which two seldom share all."""
    return math.ceil(max(0.5 * sparsity, (1000 * sparsity**2) ** 0.25))


@lru_cache(maxsize=256)
def first_stage(bandwidth: int, sparsity: int, interpolated: bool) -> Stage:
    if interpolated:
        return stage_from(bandwidth, sparsity, first_size(sparsity), EXACT_RATIO, SHARP)
    # A second stage costs an instrument a round trip. Five fitted primes make that far rarer.
    start = math.ceil(max(0.4 * sparsity, (20_000 * sparsity**2) ** 0.2))
    return Stage(bandwidth, sparsity, primes_from(start, 6), EXACT_RATIO, DIRECT)


def largest_size(bandwidth: int, sparsity: int) -> int:
    """Where the grids stop growing to look for weaker tones."""
    return min(max(_SENSITIVITY * sparsity, 2**13), max(2 * bandwidth, 256))


def rounded_size(size: float) -> int:
    """A start for primes near `size`, out of few choices so that like signals share their stages.

    The primes lie just under 2 or 3 times a power of two, where the FFT pads them least.
    """
    power = 2 ** math.ceil(math.log2(size))
    limit = 3 * power // 4 if size <= 3 * power // 4 else power
    return max(limit - int(4 * math.log(limit)), 7 * limit // 8)
