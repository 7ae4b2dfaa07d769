"""How results are shown: figures, colours and names."""
