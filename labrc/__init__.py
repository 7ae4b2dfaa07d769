"""Control application for an opto-electronic delay reservoir computer."""
