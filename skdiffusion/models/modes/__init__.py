"""Modes of motion, and states known only by the covariances of their steps."""
