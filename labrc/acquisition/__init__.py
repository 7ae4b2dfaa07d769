"""Driving a bench: from an experiment to node states, through the four roles."""
