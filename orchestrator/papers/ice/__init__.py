from orchestrator.papers.ice.experiments import experiments
from orchestrator.reproduction.paper import Paper
PAPER = Paper("t", "a", experiments, lambda m: [], lambda r: "")
