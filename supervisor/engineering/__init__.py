"""Process formulas, shared by the live service and the design commands."""
