"""The places where calls can run. ``choice`` picks one.

``here`` and ``runner`` make calls in the run's own thread. ``pool`` hands each call to something
that returns a future: our threads and processes (``local``), Dask (``cluster``), or the user's
executor (``external``).
"""
