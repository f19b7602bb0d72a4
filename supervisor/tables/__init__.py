"""One reader for the tables that plants have."""
