"""From the user's frames and formulas to clean arrays and their labels. Private."""
