"""The recommended optimizer: a search guided by models whose errors it measures."""
