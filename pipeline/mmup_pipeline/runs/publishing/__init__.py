"""How a staged run becomes a published one, on a file system and on an object store."""
