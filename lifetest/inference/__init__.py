"""One interface to a fit, a posterior and a series, and the predictions that are made from it."""
