"""Drives, traces and results on their way to and from other programs and instruments."""
