"""What the batch job and the stream both do with checked rows: solve them, and review them."""
