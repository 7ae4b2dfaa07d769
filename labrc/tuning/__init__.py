"""Searching for the operating point, within a budget of shots. docs/tuning.md is the manual."""
