"""The errors and warnings that the library raises."""


class DQPError(ValueError):
    """Base class of every error that bad input raises."""


class DataError(DQPError):
    """The data, a formula or a data file cannot be used as it is."""


class ModelError(DQPError):
    """A component, an argument or a combination of them cannot work."""


class PluginError(DQPError):
    """A component's name is unknown or claimed twice, or its plug-in is missing or broken."""


class StorageError(DQPError):
    """A file is not a fit that this release can read, or a fit could not be written."""


class DQPWarning(UserWarning):
    """Base class of every warning that the library gives."""


class DataWarning(DQPWarning):
    """Rows were left out, or the data were read in a way that the user should know of."""


class ConvergenceWarning(DQPWarning):
    """The draws cannot be trusted yet."""
