"""The dialog that makes a recording from the files of other programs."""
