"""Tests and bootstraps of an estimate."""
