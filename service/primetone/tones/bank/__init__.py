"""Tones far above the Nyquist limit, from a bank of slow converters."""
