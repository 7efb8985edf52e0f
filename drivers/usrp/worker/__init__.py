"""The only code that imports `uhd`. It keeps to the limits of `drivers.radio.worker`."""
