"""Studies that are run by hand, whose whole state is a table of calls."""
