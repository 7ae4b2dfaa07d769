"""Laser controllers, bias sources and attenuators."""
