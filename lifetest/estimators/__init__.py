"""Point and interval estimators."""
