"""A sequencing batch reactor and its PLC."""
