"""Each family's likelihood and search, on scaled steps."""
