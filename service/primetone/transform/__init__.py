"""The transform on whole frequencies, with a proof: `sfft`, `Plan` and `Sketch`."""
