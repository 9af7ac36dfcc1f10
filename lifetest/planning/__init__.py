"""The design of life tests: their expected duration and information, and optimal plans."""
