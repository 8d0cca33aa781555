"""What is controlled: our own simulator, a user's plug-in, or a device. Each folder here is one protocol."""
