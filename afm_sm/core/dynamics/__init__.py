"""The factors' dynamics, for dates at which few series are observed.

`state_space` adds a VAR to a fit, and `smoother` estimates the factors from all observed cells.
`bridge` regresses a target on the smoothed factors, and `news` attributes a change in the result
to the cells that caused it. A *time* counts the panel's periods, including those without data.
"""
