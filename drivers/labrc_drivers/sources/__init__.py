"""Laser controllers and bias sources."""
