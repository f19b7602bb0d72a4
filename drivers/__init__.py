"""Field I/O. Drivers know tags, and nothing about wastewater."""
