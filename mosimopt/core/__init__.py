"""What every algorithm stands on. Knows no algorithm and calls no simulator."""
