"""From readings to the state that is defended. Plant and controller each run one."""
