"""The model: `base` fits it, `rolling` refits it on windows, and `augmented` adds the rest."""

from afm_sm.model.augmented import AugmentedFactorModel

__all__ = ["AugmentedFactorModel"]
