"""From bins to tones. Each method is written once, for both back ends."""
