"""Plays a given design with given settings, and gives the three nodes' records."""
