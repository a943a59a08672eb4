"""Front error against simulator calls, for every optimizer on every suite."""
