"""The production controllers in closed loop with the simulator, in virtual time."""
