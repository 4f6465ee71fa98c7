"""What a campaign found: which policy won, by how much, how surely, and how far from the bound."""

from dataclasses import dataclass
from statistics import fmean

from orchestrator.results.analysis.groups import Group, by_setting, ranked
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.statistics import Estimate, paired

_AVERAGED = (COST, "cost_bound", "known_popularity_cost")


@dataclass(frozen=True)
class Finding:
    standing: list[Group]  # one for each contender, averaged over the settings; cheapest first
    settings: int
    wins: int  # the settings at which the winner is the cheapest

    @property
    def winner(self) -> Group:
        return self.standing[0]

    @property
    def runner_up(self) -> Group | None:
        return self.standing[1] if len(self.standing) > 1 else None

    def extra_cost(self, group: Group) -> Estimate | None:
        return paired(group.by_seed(COST), self.winner.by_seed(COST))

    def saving_over(self, group: Group) -> Estimate | None:
        """The paired difference, as a share of what `group` costs."""
        extra, base = self.extra_cost(group), group.mean(COST)
        if extra is None or not base:
            return extra
        return Estimate(extra.mean / base, extra.half_width and extra.half_width / base, extra.count)


def finding_of(groups: list[Group]) -> Finding | None:
    """Only the settings and seeds that every contender finished count, so that none has it easier."""
    measured = [group for group in groups if group.by_seed(COST)]
    contenders = list(dict.fromkeys(group.contender for group in measured))
    settings = [rivals for rivals in by_setting(measured).values() if len(rivals) == len(contenders)]
    if not settings:
        return None
    seeds = set.intersection(*(set(group.by_seed(COST)) for rivals in settings for group in rivals))
    if not seeds:
        return None
    averaged = [
        _average([group for rivals in settings for group in rivals if group.contender == contender], seeds)
        for contender in contenders
    ]
    standing = ranked(averaged, COST)
    wins = sum(ranked(rivals, COST)[0].contender == standing[0].contender for rivals in settings)
    return Finding(standing, len(settings), wins)


def _average(groups: list[Group], seeds: set[int]) -> Group:
    average = Group(groups[0].label, groups[0].options, ())
    for seed in sorted(seeds):
        runs = [run for group in groups for run in group.runs if run["seed"] == seed]
        known = [name for name in _AVERAGED if all(run.get(name) is not None for run in runs)]
        average.runs.append({"seed": seed} | {name: fmean(run[name] for run in runs) for name in known})
    return average
