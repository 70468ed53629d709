"""Compiled loops: arrays in, arrays out, no scikit-learn and no pandas."""
