"""Posterior samplers, and what works on their draws."""
