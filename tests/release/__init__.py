"""What was released: the record of each release, and a sample of each saved format."""
