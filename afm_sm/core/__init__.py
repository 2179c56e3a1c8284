"""The mathematics, on NumPy and SciPy alone. Private: arrays in, frozen dataclasses out.

Throughout, there are T dates, N series, K factors and J sieve terms. A panel is T x N, and `q` is a
T x J orthonormal basis of the sieve, whose first column is constant.
"""
