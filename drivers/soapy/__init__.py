"""Any SoapySDR radio as a receiver, driven in a worker process."""
