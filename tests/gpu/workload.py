"""Small transforms that between them launch every kernel."""

import numpy as np

import primetone
from truth import as_array, as_sampler, as_streams, complex_noise, random_tones


def run_every_kernel(backend):
    tones = random_tones(5000, 3)
    array = as_array(5000, *tones)
    single = as_streams([primetone.Grid(n, 0, 5000) for n in (70, 73)], as_sampler([77], [1]))
    record = np.exp(0.7j * np.arange(2**16)) + complex_noise(2**16, 0.1)
    return [primetone.find_tones(record, 1, method="peel", backend=backend)] + [
        primetone.sfft(x, k, bandwidth=n, method=method, backend=backend)
        for x, k, n, method in (
            (primetone.Tones(*tones, noise=0.05), 3, 5000, "peel"),
            (primetone.Expression("cos(2*pi*9*t)"), 2, 200, "majority"),
            (array, 3, 5000, "peel"),
            (array.real, 4, 5000, "dense"),
            (np.round(1000 * array.real).astype("i2"), 6, 5000, "peel"),
            (single, 1, 5000, "auto"),
        )
    ]
