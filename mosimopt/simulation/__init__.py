"""The only place that calls a simulator: streams, workers, failures and the journal."""
