"""What stands between the network and the actuator: the paper's verifier and emergency controller, and its rivals."""
