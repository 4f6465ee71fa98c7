"""Makes a virtual host part of an object's name, if the trace has several."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.workloads.traces.rows import ReadNotes, as_mask
from orchestrator.workloads.traces.trace import Named


def with_hosts(objects: Named, hosts: Named, notes: ReadNotes) -> Named:
    """Objects stay numbered in order of first appearance."""
    sites = pc.replace_substring_regex(pc.utf8_lower(hosts.names), r"^-$|\.?(:80|:443)?$", "")
    sites = pa.concat_arrays([pa.array([""], sites.type), sites]).dictionary_encode()  # so 0 is none
    if (count := len(sites.dictionary) - 1) < 2:
        return objects
    is_url = as_mask(pc.match_substring_regex(objects.names, r"^\w+://"))[objects.numbers]
    site_of_row = sites.indices.to_numpy()[1:][hosts.numbers]
    notes.hosts = count
    if nameless := np.count_nonzero((site_of_row == 0) & ~is_url):
        notes.warnings.append(
            f"{nameless:,} requests name no host, so their objects count as different from those of the "
            f"{count:,} hosts. If all requests are for one site, set `columns: {{host: none}}`"
        )
    site_of_row[is_url] = 0
    pairs = pa.array(objects.numbers.astype(np.int64) * (count + 1) + site_of_row).dictionary_encode()
    path, site = np.divmod(pairs.dictionary.to_numpy(), count + 1)
    paths = objects.names.take(path)
    scheme, nothing = (pa.scalar(text, paths.type) for text in ("http://", ""))
    rooted = pc.replace_substring_regex(paths, "^/?", "/", max_replacements=1)
    urls = pc.binary_join_element_wise(scheme, sites.dictionary.take(site), rooted, nothing)
    return Named(pairs.indices.to_numpy(), pc.if_else(site > 0, urls, paths))
