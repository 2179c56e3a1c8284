"""Tables and plots, from labelled values. Private."""
