"""USRP radios, driven by pyuhd in a worker process."""
