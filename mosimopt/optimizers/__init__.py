"""The algorithms, one package a family. Import them from :mod:`mosimopt`."""
