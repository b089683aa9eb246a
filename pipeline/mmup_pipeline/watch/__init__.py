"""A folder as a source for `streaming`: its files come in, and changes of sites go out."""
