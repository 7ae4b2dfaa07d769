"""One recording for each point of a grid of settings. docs/sweeps.md is the manual."""
