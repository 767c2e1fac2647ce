"""How many tones to keep apart in a decaying spectrum. docs/maths.md derives the constants."""

import math

from ..._errors import LimitError, finite, one_of


def sparsity_for(k: int, decay: object, rate: object, delta: object) -> int:
    """The least B' that keeps the squared error within `1 + delta` of the best `k`-term one.

    The b-th largest coefficient is taken to fall as `b**-rate` or as `2**(-rate * b)`.
    """
    algebraic = one_of("decay", decay, ("algebraic", "exponential")) == "algebraic"
    rate = finite("decay_rate", rate, above=1 if algebraic else 0)
    delta = finite("delta", delta, above=0)
    try:
        # The best error's energy, and the largest sum of the tail, in units of tone k + 1.
        energy = (k + 1) / (2 * rate - 1) if algebraic else -1 / math.expm1(-rate * math.log(4))
        room = delta * energy / k
        tail = room / (2 + math.sqrt(4 + 5 * room)) / math.sqrt(2)
        if algebraic:
            least = math.exp((rate * math.log(k + 1) - math.log(tail * (rate - 1))) / (rate - 1))
        else:
            least = k - math.log2(-tail * math.expm1(-rate * math.log(2))) / rate
        return max(k, math.ceil(least))
    except (OverflowError, ValueError, ZeroDivisionError):
        raise LimitError(
            f"no plan reaches delta={delta:g} at decay_rate={rate:g}; raise delta"
        ) from None
