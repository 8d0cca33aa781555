"""How the plant's side reads and writes: with no doubt, from a log, or with an eye on lost steps and failed sensors."""
