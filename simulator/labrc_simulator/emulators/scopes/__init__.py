"""Oscilloscopes, a module for each dialect."""
