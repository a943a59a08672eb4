"""Comparing optimizers on equal budgets and paired seeds."""
