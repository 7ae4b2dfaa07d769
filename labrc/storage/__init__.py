"""Recordings and other files that labrc writes: whole or not at all."""
