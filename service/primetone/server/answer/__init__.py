"""The answer: the routes, and what they send back."""
