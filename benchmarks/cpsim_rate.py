"""Prints CPSim's steps a second on its motor under a bias attack, with no recovery. Runs in CPSim's own environment."""

import time

import numpy as np
from cpsim import Attack
from cpsim.models.linear.motor_speed import MotorSpeed

STEPS, REPEATS = 600, 10

seconds = 0.0
for _ in range(REPEATS):
    motor = MotorSpeed("bias", 0.02, STEPS, {"process": {"type": "white", "param": {"C": 0.001 * np.eye(2)}}})
    bias, reference = Attack("bias", np.array([-1.0]), 150), np.array([4.0])
    began = time.perf_counter()
    for step in range(STEPS):
        motor.update_current_ref(reference)
        motor.cur_feedback = bias.launch(motor.cur_feedback, step, motor.outputs)
        motor.evolve()
    seconds += time.perf_counter() - began
print(STEPS * REPEATS / seconds)
