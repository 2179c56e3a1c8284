"""The base class of results that subclass statsmodels' `Results` but never change."""

from typing import Any, NoReturn

from statsmodels.base.model import Results

from afm_sm.exceptions import InputError


class UnavailableError(InputError, AttributeError):
    """These results lack what was asked for. The message says why.

    It is also an `AttributeError`, so that `hasattr` and tab completion work.
    """


class FixedResults(Results):
    """statsmodels' `Results`, with `params` and `model` read from a fitted state."""

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> NoReturn:
        """Refuse statsmodels' way of replacing the parameters, on which all else here depends.

        Parameters
        ----------
        model, params, **kwargs
            As in statsmodels.
        """
        raise InputError(
            f"The parameters of {type(self).__name__} cannot be replaced, since its other results "
            "would no longer match them. Fit again instead."
        )
