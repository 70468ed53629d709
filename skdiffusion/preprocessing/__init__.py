"""Transformers. None adds, drops or reorders samples."""
