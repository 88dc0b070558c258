"""Landing: the constants of a rule-based pilot for Gymnasium's LunarLander."""

import numpy as np
from scipy import stats

from evogo_keras.problems.episodes import Controller, Episodic
from evogo_keras.space import Array

_IDLE, _LEFT_ENGINE, _MAIN_ENGINE, _RIGHT_ENGINE = range(4)


class Landing(Episodic):
    """12 variables. The reward is the mean return of the middle half of the episodes.

    That score and the default range are those of the authors' program (github.com/EMI-Group/evogo).

    Args:
        seed: Draws the episodes' seeds.
        high: Each constant ranges from 0 to this. TuRBO's benchmark has 2.
        episodes: How many landings are flown.
    """

    dim = 12

    def __init__(self, seed: int = 0, high: float = 0.5, episodes: int = 20) -> None:
        if not 0 < high < np.inf:
            raise ValueError(f"high must be a positive number, not {high!r}.")
        super().__init__("LunarLander-v3", {}, episodes, 1000, seed)
        self.high = high

    def score(self, returns: Array) -> float:
        return float(stats.trim_mean(returns, 0.25))

    def controller(self, x: Array) -> Controller:
        constants = (self.high * np.asarray(x, float)).tolist()
        tilt_by_x, tilt_by_speed, most_tilt, height_by_x = constants[:4]
        tilt_gain, spin_gain, height_gain, sink_gain = constants[4:8]
        landed_turn, landed_sink_gain, main_threshold, side_threshold = constants[8:]

        def act(observation: Array) -> int:
            across, height, speed, climb, tilt, spin, *legs = observation.tolist()
            if any(legs):
                turn, lift = landed_turn, -climb * landed_sink_gain
            else:
                wanted = max(-most_tilt, min(most_tilt, across * tilt_by_x + speed * tilt_by_speed))
                turn = (wanted - tilt) * tilt_gain - spin * spin_gain
                lift = (height_by_x * abs(across) - height) * height_gain - climb * sink_gain
            if lift > max(abs(turn), main_threshold):
                return _MAIN_ENGINE
            if abs(turn) > side_threshold:
                return _LEFT_ENGINE if turn > 0 else _RIGHT_ENGINE
            return _IDLE

        return act
