"""The worker's side. Only workers import `uhd` or `SoapySDR`.

A worker runs under whichever interpreter has a working build of its library, so it needs nothing
but that, numpy 1 or 2, and the standard library of Python 3.10.
"""
