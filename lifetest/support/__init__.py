"""Argument checks, display, progress and atomic files. Nothing here knows of life tests."""
