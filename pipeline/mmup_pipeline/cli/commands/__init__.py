"""One module to a command, each with `run(options) -> exit status`."""
