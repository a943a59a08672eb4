"""Optimizers to compare against."""
