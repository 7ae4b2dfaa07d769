"""Tasks: the input that a reservoir is given, and the outputs wanted of it."""
