"""Controllers: pure functions of readings, settings and state."""
