"""Pure functions for covariances, kinetics and the camera."""
