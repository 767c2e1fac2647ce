"""Records with known tones. Frequencies are in bins, which a sample rate of the length gives."""

import numpy as np

from primetone import TonePlan, find_tones


def turns(length):
    return np.arange(length) / length


def cosine(length, bins, phase=0.0):
    return np.cos(2 * np.pi * bins * turns(length) + phase)


def wave(length, bins, phase, real):
    x = np.exp(1j * (2 * np.pi * bins * turns(length) + phase))
    return x.real if real else x


def noise(length, size, seed=0, real=True, slope=0):
    """Each part has a deviation of `size` if it is white; its power falls as f^-slope."""
    parts = size * np.random.default_rng(seed).standard_normal((2, length))
    x = parts[0] if real else parts[0] + 1j * parts[1]
    if slope:
        distance = np.maximum(np.abs(np.fft.fftfreq(length, 1 / length)), 1)
        x = np.fft.ifft(np.fft.fft(x) / distance ** (slope / 2))
    return x.real if real else x


def in_bins(x, k=5, **options):
    return find_tones(x, k, sample_rate=len(x), **options)


def each_in_bins(records, k=5):
    return TonePlan(len(records[0]), k).run_many(records, sample_rate=len(records[0]))


def says(found, words):
    return any(words in sentence for sentence in found.warnings)
