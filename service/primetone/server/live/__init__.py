"""Streams as they happen: those who send samples, and those who watch the figures."""
