"""Risk premia, alphas and spanning tests for a panel of excess returns."""
