"""What the report says about a loss that does not fall."""

import numpy as np

PARTS = 5  # of a run, whose mean losses are compared
NOTABLE_RISE = 0.1
BLOW_UP = 100  # times the loss in the first part


def remark_on_loss(why_it_may_rise: str, requests: np.ndarray, losses: np.ndarray) -> str:
    """Goes on from a subject such as "The loss of maac". Empty for a loss that falls or stays level."""
    advice = "Check the cost per byte, and try a lower learning rate."
    if not np.isfinite(losses).all():
        return (
            "became infinite or NaN, which usually means that training diverged. The curve leaves "
            f"those points out. {advice}"
        )
    if len(losses) < 2 * PARTS:
        return ""
    *earlier, last = np.array_split(losses[np.argsort(requests, kind="stable")], PARTS)
    if losses.min() >= 0 and last.mean() > BLOW_UP * earlier[0].mean() > 0:
        return f"grew more than {BLOW_UP}-fold, so training may have diverged. {advice}"
    lowest = min(earlier, key=np.mean)
    noise = 2 * np.sqrt(lowest.var() / len(lowest) + last.var() / len(last))
    if last.mean() - lowest.mean() <= max(NOTABLE_RISE * abs(lowest.mean()), noise):
        return ""
    return (
        f"rises during the run. That need not mean that learning fails, because {why_it_may_rise}. Judge "
        "the policy by its cost per byte after the warm-up, compared with a baseline policy. If the loss "
        "keeps growing and the cost rises too, training is probably diverging."
    )
