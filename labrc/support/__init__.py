"""Ground work that knows nothing of reservoirs: signals, processes, memory and seeds."""
