"""States of fractional Brownian motion, in which every molecule has its own D and alpha."""
