"""Process models, sensors and a soft PLC that stand in for a plant."""
