"""What stands beside the pages: the experiment, the bench and its instruments, and the errors."""
