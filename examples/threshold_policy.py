"""Run ResNet-18 only when the picture has changed enough since its last answer.

maoi run --fast --repeatable --duration 60 --policy python:examples/threshold_policy.py:Threshold
"""

from maoi.agent.policy import Job, Policy, State

MIN_I_IMG = 8.0  # the mean change of a pixel, of 255
MAX_AGE_S = 30.0


class Threshold(Policy):
    def choose(self, state: State) -> list[Job]:
        jobs = []
        for stream in state.streams.values():
            i_img = stream.features.i_img  # None for sound, for a radar and for the first picture
            if i_img is None or i_img > MIN_I_IMG or stream.age_s > MAX_AGE_S:
                cheapest = min(stream.costs, key=lambda place: stream.costs[place].energy_j)
                jobs.append(Job(stream.name, cheapest))
        return jobs
