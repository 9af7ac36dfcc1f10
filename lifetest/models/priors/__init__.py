"""Prior distributions, the default prior, and the resolution of what a user has given."""
