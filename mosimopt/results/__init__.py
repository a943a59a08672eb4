"""What a run returns: the result, choosing from it, and its text and HTML views."""
