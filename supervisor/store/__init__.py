"""Saved state, the journal and the historian."""
