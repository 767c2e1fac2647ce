"""Banks of slow converters."""

import numpy as np
import pytest

from primetone import InputError, find_bank_tones, propose_rates
from truth import converters


@pytest.mark.parametrize("seed", range(6))
def test_five_slow_converters_find_three_tones_under_a_gigahertz(seed):
    rng, rates = np.random.default_rng(seed), propose_rates((0, 1e9), 3, 10e6)
    assert len(rates) == 5
    assert max(rates) <= 10e6
    hertz, coefficients = (
        rng.uniform(0, 1e9, 3),
        np.array([0.4, 0.3, 0.1]) * np.exp(7j * rng.random(3)),
    )
    adcs = converters(rates, hertz, coefficients, delays=rng.uniform(0, 1e-7, 5) * (seed % 2))
    found = find_bank_tones(adcs, 3, band=(0, 1e9))
    assert found.status == "checked", found.reason
    np.testing.assert_allclose(found.frequencies, hertz, atol=1, rtol=0)
    np.testing.assert_allclose(found.coefficients, coefficients, rtol=0.01)
    assert (abs(found.amplitudes - abs(coefficients)) < 5 * found.amplitude_uncertainties).all()
    assert (abs(np.angle(found.coefficients / coefficients)) < 5 * found.phase_uncertainties).all()
    assert (found.phase_uncertainties < 0.01).all()
    assert found.explained > 0.9


def test_iq_converters_in_a_band_round_zero():
    band, hertz = (-2e8, 3e8), [-1.7e8 + 0.4, 251_234_567.8]
    adcs = converters(propose_rates(band, 2, 2e6, real=False), hertz, [0.5, 0.2j], real=False)
    np.testing.assert_allclose(
        find_bank_tones(adcs, 4, band=band).frequencies, hertz, atol=1, rtol=0
    )


def test_rates_that_cannot_resolve_the_band_name_the_widest_that_they_can():
    """At both 10 and 8 MS/s, 9 MHz has the alias of 1 MHz."""
    with pytest.raises(InputError, match=r"widest band that they can is 0 to 9000000 Hz"):
        find_bank_tones(converters([10e6, 8e6], [1e6], [0.5]), 1, band=(0, 1e9))


def test_a_tone_outside_the_band_is_flagged():
    adcs = converters(propose_rates((0, 1e8), 2, 10e6), [3.3e7, 7.77e8], [0.3, 0.4])
    found = find_bank_tones(adcs, 2, band=(0, 1e8))
    assert found.status == "unverified"
    assert "widen the band" in found.reason
