"""A safety filter that lets each input change by only a share of its range in a step.

safetrack run hijack --set defence.filter=examples/filters/rate_limit.py:RateLimit
"""

import numpy as np


class RateLimit:
    def __init__(self, context, share=0.05):
        self.context = context
        self.most = share * np.ptp(context.input_limits, axis=1)
        self.last = None

    def input(self, state, received):
        wanted = self.context.fallback(state) if received is None else received
        wanted = wanted.clip(*self.context.input_limits.T)
        self.last = wanted if self.last is None else wanted.clip(self.last - self.most, self.last + self.most)
        return self.last
