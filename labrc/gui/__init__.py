"""The bench window. It is the only part of labrc that imports Qt, and none of it is public."""
