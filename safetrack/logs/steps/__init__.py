"""From the columns to rows that are one step apart, each of which counts once."""
