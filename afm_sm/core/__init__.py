"""The mathematics, on NumPy and SciPy alone: arrays in, frozen dataclasses out. Private.

Throughout, there are T dates, N series, K factors and J sieve terms. A panel is T x N, and `q`
is a T x J orthonormal basis whose first column is constant.
"""
