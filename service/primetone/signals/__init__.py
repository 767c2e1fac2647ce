"""Whatever can be sampled on a grid: arrays, samplers, tone lists, expressions and streams."""
