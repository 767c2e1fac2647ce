"""Instrument files to samples and a rate."""
