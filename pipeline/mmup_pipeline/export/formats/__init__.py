"""One module to each format that work orders are written in."""
