"""Free-energy profiles from FRET photons."""
