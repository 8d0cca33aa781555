"""The coupled plant of several stations, and the way by which each station reaches its own share of it."""
