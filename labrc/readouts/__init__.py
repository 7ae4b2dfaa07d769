"""Readouts that outlive their recording: trained once, saved, and applied to other data."""
