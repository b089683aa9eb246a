"""One module to a suite."""
