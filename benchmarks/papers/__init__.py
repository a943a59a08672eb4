"""The experiments of the five papers, and a check of their probability bounds."""
