"""Fresh simulator calls that settle what to do with a result."""
