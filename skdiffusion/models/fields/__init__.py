"""Force fields from positions."""
