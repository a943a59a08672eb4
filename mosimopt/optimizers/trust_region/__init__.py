"""The trust-region method of Kim and Ryu (2011), on a sample average approximation."""
