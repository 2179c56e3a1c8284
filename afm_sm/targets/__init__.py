"""The target of a forecast or a nowcast, with its controls and any newer data.

`formula` evaluates a target that is given as text, `aligned` puts it on the sample's calendar, and
`new_data` reads the rows that arrive after the fit.
"""
