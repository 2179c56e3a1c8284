"""The errors and warnings that afm_sm raises."""


class InputError(ValueError):
    """An argument, a file or the data cannot be used. The message says why, and what to do."""


class AfmWarning(UserWarning):
    """The base class of this package's warnings."""


class DroppedDataWarning(AfmWarning):
    """Dates, series or predictors were left out. The message names them."""


class WeakCovariatesWarning(AfmWarning):
    """The covariates explain the last factor no better than they would explain noise."""


class SpecificationWarning(AfmWarning):
    """The data contradict an assumption that the result needs. The message says what to change."""


class InfluenceWarning(AfmWarning):
    """The result depends heavily on a cell, a series or an extrapolation, named in the message."""
