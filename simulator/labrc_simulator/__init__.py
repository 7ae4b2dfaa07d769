"""The simulated loop, its devices and the SCPI emulators."""
