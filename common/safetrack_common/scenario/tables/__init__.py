"""The larger tables of a scenario, each with its keys, their types and their defaults."""
