"""The state that the window shares, and the work that it does off its own thread."""
