"""A connected bench that stays within its limits, and is left safe."""
