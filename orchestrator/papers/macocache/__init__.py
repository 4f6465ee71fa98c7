"""MacoCache: Fig. 9 and 10 of its evaluation, and three experiments that explain them."""

from orchestrator.papers.macocache.exhibits import exhibits
from orchestrator.papers.macocache.experiments import experiments, setup
from orchestrator.reproduction.paper import Paper

PAPER = Paper(
    "Intelligent Video Caching at Network Edge: A Multi-Agent Deep Reinforcement Learning Approach",
    "Wang, Wang, Liu, Shea and Sun, 2020",
    experiments,
    exhibits,
    setup,
)
