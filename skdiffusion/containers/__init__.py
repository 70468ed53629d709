"""Ragged containers in which one sample is one track."""
