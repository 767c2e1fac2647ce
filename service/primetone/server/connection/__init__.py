"""The connection: HTTP itself, and the key, admission and log of every request."""
