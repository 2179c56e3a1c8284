"""Nowcasts from a fitted factor model, and the news that moves them."""
