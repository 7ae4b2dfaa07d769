"""One run or replay, from an experiment to its report."""
