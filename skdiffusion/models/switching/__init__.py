"""Molecules that switch between states of free diffusion."""
