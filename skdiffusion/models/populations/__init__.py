"""Populations of free diffusion that keep their D."""
