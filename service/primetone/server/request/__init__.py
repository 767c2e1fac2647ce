"""The request: its body and query, read within the limits and checked."""
