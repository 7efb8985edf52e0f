"""The worker: the only code that imports `uhd`.

It runs under whichever interpreter has a working pyuhd, so it needs nothing but `uhd`, numpy 1 or
2, and the standard library of Python 3.10.
"""
