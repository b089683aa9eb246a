"""The output folder: how a run is written, published and opened again."""
