"""One module per command, named after it, with a `register(app)` function."""
