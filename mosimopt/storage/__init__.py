"""Observations that outlive a run: the journal, and tables of earlier ones."""
