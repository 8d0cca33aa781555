"""Runs with no attack, from which a detector learns and gets its threshold."""
