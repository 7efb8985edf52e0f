"""The two ways in which a driver fails. Each message names the cause and the remedy."""


class InputError(ValueError):
    """A file, option or setting that cannot be used as given."""


class DeviceError(RuntimeError):
    """A radio or stream that failed while in use."""
