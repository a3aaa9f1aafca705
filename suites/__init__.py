"""The checks that a reviewer runs. Each is thin: an input, a measurement, a verdict."""
