"""Plots that follow the theme and can be exported."""
