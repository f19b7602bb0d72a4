"""A two-stage partial nitritation and anammox line and its PLC."""
