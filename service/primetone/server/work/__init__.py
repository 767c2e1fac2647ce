"""The work: from a checked request to a call of the library, and the threads that make it."""
