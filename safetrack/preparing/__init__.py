"""What a scenario needs before it can be played: its data, its design, and each node's settings."""
