"""Jobs that the tests share. Those of `run_every_kernel` launch every kernel between them."""

import numpy as np

import primetone
from truth import as_array, as_sampler, as_streams, assert_whole, complex_noise, random_tones

LARGE = np.cos(np.arange(2**19) % 8 * np.pi / 4)


def large_job(**options):
    """Gives the back end that took it, which for `auto` is a GPU."""
    found = primetone.sfft(LARGE, 2, method="dense", workers=1, **options)
    assert_whole(found, [-(2**16), 2**16], [0.5, 0.5], status="exact")
    return found.backend


def small_job(**options):
    tones = random_tones(1000, 2)
    found = primetone.sfft(primetone.Tones(*tones), 2, bandwidth=2**30, **options)
    assert_whole(found, *tones)
    return found.backend


def find_middles(backend):
    """Of a frame with sidebands that are joined and fitted again, and of one with a sweep."""
    turns = np.arange(300) / 300
    swelling = (1 + 0.1 * np.cos(turns)) * np.cos(2 * np.pi * 4 * turns)
    x = (
        np.r_[swelling, np.cos(2 * np.pi * (40 + 2 * turns) * turns)]
        + complex_noise(600, 1e-4).real
    )
    r = primetone.find_tracks(x, 1, frame=300, backend=backend)
    there = np.isfinite(r.phases)
    phasors = r.amplitudes[there] * np.exp(1j * r.phases[there])
    return primetone.Spectrum(r.frequencies[there], phasors, "exact", np.inf, 600, "dense")


def find_every_kind_of_tone(backend):
    long = np.exp(0.7j * np.arange(2**16)) + complex_noise(2**16, 0.1)
    plan = primetone.TonePlan(len(long), 1, method="peel")
    runs = primetone.Streams(
        [long[(g.starts[:, None] + np.arange(g.taps)).ravel() % len(long)] for g in plan.grids],
        [grid.shift for grid in plan.grids],
        [grid.taps for grid in plan.grids],
    )
    turns = np.arange(1100) / 1100
    pair = np.cos(2 * np.pi * 200.1 * turns) + np.sin(2 * np.pi * 200.6 * turns)
    pair[300] += 400
    ring_down = np.exp(-30 * turns) * np.cos(2 * np.pi * 300.3 * turns)
    sweep = np.cos(2 * np.pi * (100 + turns) * turns)
    burst = np.cos(2 * np.pi * 300.3 * turns) * (abs(turns - 0.4) < 0.2)
    cluster = sum(np.cos(2 * np.pi * at * turns + at) for at in (400, 400.7, 401.4))
    pulses = (5 * turns % 1 > 0.5) & (turns < 0.8)
    shapes = pair, ring_down, sweep, 2.7 * turns % 1, cluster, pulses, burst
    records = [x + complex_noise(1100, 1e-3).real for x in shapes]
    kept = np.delete(np.arange(1100), [5, 300, 700])
    zoned = np.cos(2 * np.pi * np.outer(np.arange(8192) / 8192, 100.3 * np.arange(1, 41) ** 0.99))
    return [
        primetone.find_tones(zoned @ np.linspace(1, 2, 40) + long[:8192].real, 41, backend=backend),
        find_middles(backend),
        *plan.run_many([long, runs], backend=backend),
        primetone.find_tones(records[0][kept], 2, times=kept + 0.0, backend=backend),
        *primetone.find_channel_tones([records[1], -records[1]], 1, damped=True, backend=backend),
        primetone.measure_distortion(
            records[2] + 0.1 * records[2] ** 2, harmonics=2, band=(0, 0.3), backend=backend
        ).spectrum,
        *primetone.TonePlan(1100, 2).run_many(records, backend=backend),
    ]


def certify_in_every_way(backend):
    many, divisible = random_tones(2**30, 40), as_array(5040, *random_tones(5040, 3))
    burst = as_array(5000, [77], [1])
    burst[3001:3005] += 9
    return [
        primetone.sfft(primetone.Tones(*many), 40, bandwidth=2**30, backend=backend),
        primetone.sfft(primetone.Tones(*many), 41, bandwidth=2**30, backend=backend),
        primetone.sfft(divisible, 3, method="peel", backend=backend),
        primetone.sfft(burst, 1, method="peel", scan=True, backend=backend),
    ]


def run_every_kernel(backend):
    tones = random_tones(5000, 3)
    array = as_array(5000, *tones)
    single = as_streams([primetone.Grid(n, 0, 5000) for n in (70, 73)], as_sampler([77], [1]))
    return (
        find_every_kind_of_tone(backend)
        + certify_in_every_way(backend)
        + [
            primetone.sfft(x, k, bandwidth=n, method=method, backend=backend)
            for x, k, n, method in (
                (primetone.Tones(*tones, noise=0.05), 3, 5000, "peel"),
                (primetone.Expression("cos(2*pi*9*t)"), 2, 200, "majority"),
                (array, 3, 5000, "peel"),
                (array.real, 4, 5000, "dense"),
                (np.round(1000 * array.real).astype("i2"), 6, 5000, "peel"),
                (np.round(1000 * array.real).astype("i4")[::-1], 6, 5000, "peel"),
                (single, 1, 5000, "auto"),
            )
        ]
    )
