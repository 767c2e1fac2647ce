"""Tones in hertz, from real records: `find_tones` and frames."""
