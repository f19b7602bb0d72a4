"""Control of a two-stage partial nitritation and anammox line."""
