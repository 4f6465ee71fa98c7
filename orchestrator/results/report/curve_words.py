"""A title and an explanation for each series that a learner logs. Results store only the series' keys."""

from typing import NamedTuple


class Curve(NamedTuple):
    title: str  # curves with the same title share a panel
    meaning: str
    why_it_may_rise: str = ""  # only a loss has this


_MOVING_TARGETS = (
    "the targets come from rewards and value estimates that change as the policy learns, and so does the "
    "training data"
)
_REWARD = "Reward"
_EVICTIONS = {
    "size": ("size", "the largest object"),
    "count": ("request count", "the object with the fewest requests so far"),
    "interval": ("recency", "the least recently requested object"),
    **{
        f"last-{n}": (f"last {n} requests", f"the object requested least in the node's last {n} requests")
        for n in (10, 50, 100)
    },
}

_CRITIC_LOSS = Curve(
    "Critic's loss",
    "This is the mean squared error of the critic, which is the network that estimates future reward.",
    _MOVING_TARGETS,
)
_Q_LOSS = Curve(
    "Q-learning loss",
    "This is the mean squared difference between the estimated values of actions and their training targets.",
    _MOVING_TARGETS,
)
_MAAC = {
    "reward": Curve(
        _REWARD,
        "The reward is the recent share of a node's traffic that a cache served, with a neighbour's hits "
        "weighted by `peer_weight` and its own by `local_weight`.",
    ),
    "critic_loss": _CRITIC_LOSS,
    **{
        f"picks_{key}": Curve(
            f"Evicts by {criterion}", f"This is the probability that the actor chooses to evict {victim}."
        )
        for key, (criterion, victim) in _EVICTIONS.items()
    },
}
_ICE_REWARD = Curve(
    _REWARD,
    "The reward is the mean for one decision, where hits add to it and misses subtract from it, and popular "
    "or large objects count more.",
)
_PLACEMENT_REWARD = Curve(
    _REWARD,
    "The reward is the negative of the weighted latency and traffic cost in one placement period, so a value "
    "nearer to 0 is better.",
)
_HOLDING_REWARD = Curve(
    _REWARD,
    "The reward is the mean for one decision on whether to cache an object, and falls from 1 towards 0 as "
    "the cost of fetching and storing that object grows.",
)

# By policy, then by the key that its learner passes to `log`.
BUILT_IN: dict[str, dict[str, Curve]] = {
    "forecast": {
        "loss": Curve(
            "Prediction loss",
            "This is the negative log-likelihood of the observed times between requests for an object, under "
            "the model that predicts them.",
            "longer inter-request times enter the training data as the run goes on, and they give a higher "
            "loss even when they are predicted well",
        ),
        "effort": Curve(
            "Training effort",
            "This is how often the nodes send training data, as a share of the full rate, and the trainer "
            "lowers it when the model has stopped improving.",
        ),
    },
    "actor": {
        "loss": Curve(
            "Actor's loss",
            "This measures how badly the actor's scores fit what each choice would have cost, as later "
            "requests showed.",
            "its scale follows the sizes and the popularity of the objects that the actor chooses among, and "
            "those change during a run",
        )
    },
    "a3c": {
        "reward": Curve(
            _REWARD,
            "The reward is the traffic that hits served after one decision or, with `credit: each-object`, "
            "the negative of the later traffic for the dropped object, in units of the mean request size.",
        ),
        "critic_loss": _CRITIC_LOSS,
    },
    **dict.fromkeys(("maac", "maac-c"), _MAAC),
    **{name: {"reward": _ICE_REWARD, "loss": _Q_LOSS} for name in ("ice", "dqn", "dccc")},
    "ac": {"reward": _ICE_REWARD},
    **{name: {"reward": _PLACEMENT_REWARD, "critic_loss": _CRITIC_LOSS} for name in ("macocache", "drl")},
    "jal": {"reward": _PLACEMENT_REWARD},
    **{name: {"reward": _HOLDING_REWARD, "loss": _Q_LOSS} for name in ("dmre", "deepdmre")},
    "qlearning": {"reward": _HOLDING_REWARD},
}


def describe_curve(policy: str | None, key: str) -> Curve:
    """`policy` is None for a user's own, whose keys may mean anything."""
    if known := BUILT_IN.get(policy or "", {}).get(key):
        return known
    title = " ".join(key.replace("_", " ").split()) or key
    is_loss = "loss" in title.lower().split()
    return Curve(
        title[:1].upper() + title[1:],
        f"This is the value that the learner logs as `{key}`.",
        "the training data, and often the targets, change during a run" if is_loss else "",
    )
