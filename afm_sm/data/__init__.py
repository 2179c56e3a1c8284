"""From the user's tables and formulas to clean arrays and their labels. Private.

`foreign` and `frames` turn each input into a DataFrame, `from_formula` selects the columns that a
formula names, and `dates` reads the dates. `alignment` matches the rows of the inputs, `formula`
builds the covariates, `missing` decides what is kept, and `sample` collects the result in a
`Sample`. After a fit, `new_rows` matches new data to the sample and `labels` labels the results.
"""
