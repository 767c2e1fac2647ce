"""Signals whose spectra are known without primetone."""

import numpy as np

import primetone


def random_tones(bandwidth, k, seed=0):
    rng = np.random.default_rng(seed)
    frequencies = rng.choice(bandwidth, k, replace=False) - bandwidth // 2
    return frequencies, rng.uniform(0.5, 2, k) * np.exp(2j * np.pi * rng.random(k))


def awkward_supports(bandwidth, k, moduli):
    """By name. The colliding ones share a bin on as many of `moduli` as the band allows."""
    low, high, slots = -(bandwidth // 2), (bandwidth - 1) // 2, np.arange(k)
    supports = {
        "edges": np.concatenate([low + slots[: k // 2], high - slots[: k - k // 2]]),
        "cluster": bandwidth // 5 + slots,
        "comb": low + slots * (bandwidth // k),
        "binary comb": low + slots * 2 ** ((bandwidth // k).bit_length() - 1),
    }
    for name, order in (("colliding", moduli), ("colliding late", moduli[::-1])):
        step = 1
        for modulus in order:
            step *= modulus if step * modulus * k < bandwidth else 1
        supports[name] = low + 3 + slots * step
    return supports


def as_array(bandwidth, frequencies, coefficients, noise=0.0, seed=0):
    bins = np.zeros(bandwidth, complex)
    bins[np.asarray(frequencies, int)] = coefficients
    return np.fft.ifft(bins, norm="forward") + (noise and complex_noise(bandwidth, noise, seed))


def complex_noise(length, rms, seed=0):
    return np.random.default_rng(seed).normal(0, rms / np.sqrt(2), 2 * length).view(complex)


def as_sampler(frequencies, coefficients):
    """Phases in Python's unbounded integers."""

    def sampler(grid):
        values = np.zeros(grid.length, complex)
        for w, c in zip(map(int, frequencies), coefficients, strict=True):
            ticks = np.arange(grid.length) * (w % grid.length) % grid.length
            turns = ticks / grid.length + w * grid.shift % grid.bandwidth / grid.bandwidth
            values += c * np.exp(2j * np.pi * turns)
        return values

    return sampler


def as_streams(grids, sampler):
    return primetone.Streams([sampler(grid) for grid in grids], [grid.shift for grid in grids])


def worst_error(found, frequencies, coefficients):
    """Over every frequency that is in the answer or in the signal."""
    errors = dict(zip(map(int, frequencies), coefficients, strict=True))
    for w, c in zip(found.frequencies.tolist(), found.coefficients, strict=True):
        errors[w] = errors.get(w, 0) - c
    return max(map(abs, errors.values()), default=0.0)


def assert_whole(found, frequencies, coefficients, tolerance=1e-9, status="certified"):
    assert found.status == status, found.reason
    assert sorted(found.frequencies.tolist()) == sorted(map(int, frequencies))
    error = worst_error(found, frequencies, coefficients)
    assert error <= tolerance * np.abs(coefficients).max(initial=0)
    assert error <= found.error_bound


def converters(rates, hertz, coefficients, delays=None, real=True):
    """A 12-bit stream of 4,096 samples at each rate."""
    adcs = []
    for rate, delay in zip(rates, [0] * len(rates) if delays is None else delays, strict=True):
        times = delay + np.arange(4096) / rate
        x = np.exp(2j * np.pi * np.outer(times, hertz)) @ coefficients
        x = np.round(2048 * x + complex_noise(4096, 0.5, int(rate))) / 2048
        adcs.append(primetone.Adc(x.real if real else x, rate, delay))
    return adcs
