from dataclasses import replace

import numpy as np

from orchestrator.workloads.details import Details


def detailed(workload, **columns):
    whole = workload.details or Details.of_whole_objects(workload.sizes[workload.objects])
    given = {
        name: np.broadcast_to(values, len(workload)).astype(getattr(whole, name).dtype)
        for name, values in columns.items()
    }
    return replace(workload, details=replace(whole, **given))
