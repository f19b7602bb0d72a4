"""What an integrator uses to connect a plant: instrument profiles, probing and I/O lists."""
