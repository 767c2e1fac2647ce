"""The warning that a returned coefficient is a bin's, and not a tone's."""

import numpy as np
import pytest

import primetone
from truth import as_array, complex_noise, random_tones

LENGTH = 2**18


def tone(frequency, length=LENGTH):
    return np.exp(2j * np.pi * frequency * np.arange(length) / length)


def codes(found):
    return [warning.code for warning in found.warnings]


@pytest.mark.parametrize("method", ["auto", "peel", "dense"])
@pytest.mark.parametrize("offset", [0.3, -0.02, 0.45])
@pytest.mark.parametrize("real", [False, True])
def test_a_tone_between_bins_is_named(method, offset, real):
    x = tone(50_001 + offset) + complex_noise(LENGTH, 1e-3)
    found = primetone.sfft(x.real if real else x, 1 + real, method=method)
    assert abs(found.coefficients[0]) * (1 + real) == pytest.approx(np.sinc(offset), abs=0.02)
    assert codes(found) == ["between_bins"]
    assert "50,001" in found.warnings[0]
    assert "find_tones" in found.warnings[0]


@pytest.mark.parametrize(
    "options", [{"method": "dense"}, {"scan": True}, {"method": "majority", "sparsity": 7}]
)
def test_at_the_edge_of_the_band_and_at_any_scale(options, backend):
    for scale in (1e-200, 1e200):
        found = primetone.sfft(scale * tone(-127.8, 256), 1, backend=backend, **options)
        assert "between_bins" in codes(found)


def test_only_a_tone_that_is_returned_is_named():
    x = tone(9) + 0.1 * tone(-7000.25)
    assert codes(primetone.sfft(x, 1)) == []
    assert "-7,000" in primetone.sfft(x, 2).warnings[0]


@pytest.mark.parametrize("method", ["peel", "dense"])
def test_sidebands_clusters_and_noise_are_not_mistaken(method):
    near = 777 + np.arange(-2, 3)
    for sizes in ([0, 0.1, 1, 0.1, 0], [0, 0.05, 1, -0.05, 0], [1] * 5, [1 / 3, 0.5, 1, 0.5, 0.3]):
        assert codes(primetone.sfft(as_array(LENGTH, near, sizes), 5, method=method)) == []
    x = as_array(LENGTH, *random_tones(LENGTH, 5), noise=1)
    assert codes(primetone.sfft(x, 1000, method=method)) == []
