"""How often peeling returns the whole support, over many seeded signals."""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

import primetone
from common import SUPPORTS, add_noise, noise_rms, print_table, support, synthesize, unit_phases

K = 50
ROWS = (  # name, SNR, certify, span of the magnitudes in dB
    ("no noise, certify=False", None, False, 0),
    ("20 dB, certify=False", 20, False, 0),
    ("0 dB, certify=False", 0, False, 0),
    ("no noise, certified", None, True, 0),
    ("no noise, tones over 100 dB, certify=False", None, False, 100),
    ("no noise, tones over 100 dB, certified", None, True, 100),
)


def rows(power: int, arrays: bool, trials: int) -> Iterator[list[object]]:
    """An array's noise is one long record, taken from another start for each signal."""
    length = 2**power
    x, noise = (np.zeros(size * arrays, complex) for size in (length, 2 * length))
    add_noise(noise, 1.0, np.random.default_rng(power))
    for name, snr_db, certify, span in ROWS:
        right: Counter[str] = Counter()
        reads, rms = [], noise_rms(K, snr_db)
        level = noise * rms if rms else noise
        for seed in range(trials):
            rng, kind = np.random.default_rng([power, seed]), SUPPORTS[seed % len(SUPPORTS)]
            frequencies = support(kind, length, K, rng)
            sizes = rng.permutation(np.logspace(0, -span / 20, K))
            coefficients = unit_phases(K, rng) * sizes
            signal: object = primetone.Tones(frequencies, coefficients, noise=rms, seed=seed)
            if arrays:
                signal = synthesize(x, frequencies, coefficients)
                if rms:
                    x += level[rng.integers(length) :][:length]
            found = primetone.sfft(signal, K, bandwidth=length, method="peel", certify=certify)
            whole = set(found.frequencies) == set(frequencies) and found.method == "peel"
            right[kind] += whole and found.status == ("certified" if certify else "checked")
            reads.append(found.samples_read)
        counts = (right[kind] for kind in SUPPORTS)
        yield [name, *counts, f"{right.total()} of {trials}", f"{int(np.median(reads)):,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--arrays", type=int, nargs="*", default=[22], metavar="POWER")
    parser.add_argument("--samplers", type=int, nargs="*", default=[26], metavar="POWER")
    options = parser.parse_args()
    for arrays, powers in ((False, options.samplers), (True, options.arrays)):
        for power in powers:
            head = [f"{'array' if arrays else 'sampler'}, N = 2**{power}", *SUPPORTS]
            print_table([*head, "all", "median samples"], rows(power, arrays, options.trials))


if __name__ == "__main__":
    main()
