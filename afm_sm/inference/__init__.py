"""The S test and the bootstrap of a fitted model. Their results are exported by afm_sm."""
