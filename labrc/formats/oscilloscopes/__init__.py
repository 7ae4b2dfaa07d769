"""One module for each kind of file that oscilloscopes save."""
