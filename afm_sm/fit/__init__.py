"""The results of a fit: the class, its attributes, summary, plots and rotations."""
