"""What `safetrack new` makes of a log: the role of each column, the form, and the scenario."""
