"""Speed and memory against what a user would write today."""
