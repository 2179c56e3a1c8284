"""Private code that makes tables and plots from labelled values."""
