"""The only code that imports `SoapySDR`. It keeps to the limits of `drivers.radio.worker`."""
