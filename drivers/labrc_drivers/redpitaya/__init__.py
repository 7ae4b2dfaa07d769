"""Red Pitaya STEMlab 125-14: AWG and scope at one address, through its deep memory."""
