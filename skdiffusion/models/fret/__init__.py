"""How FRET is seen, and states between which it jumps."""
