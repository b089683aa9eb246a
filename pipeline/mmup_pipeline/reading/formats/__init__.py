"""One reader to an input format. `detect` chooses among them by a file's content."""
