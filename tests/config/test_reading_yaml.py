import os
import re

import pytest
from hypothesis import given, settings

from orchestrator.config.document import Document
from orchestrator.config.inventory import load_inventory
from orchestrator.config.playbook import Playbook
from orchestrator.config.units import parse_duration, parse_rate, parse_share, parse_size
from orchestrator.errors import InputError
from tests.support.damage import damaged
from tests.support.traces import save

INVENTORY = """\
name: lab  # in the café
defaults: &a {cache: 2GiB}
nodes:
  no: {host: "pi@pi-1.local"}
  01: {<<: *a, neighbours: [no, 1.10]}
  1.10:
    kind: local
    neighbours: [01]
links:
  origin: {rtt: 80ms, loss: 0.1%, rate: 20Mbit, cost: 5}
"""
PLAYBOOK = """\
workload:
  zipf: {objects: 2k, alpha: 0.90, requests: 1e4, size: [1KiB, 5KiB]}
  sample: 50%
policies: [lru, {name: s3fifo, small: 0.2, route: "hash"}]
warmup: 20%
pace: {rate: 200}
events: [{at: 30s, kill: no}]
"""


def load(path):
    return load_inventory(path) if "inventory" in path.name else Document.read(path).validate(Playbook)


def test_names_that_look_like_other_things_are_kept(tmp_path):
    inventory = load(save(tmp_path, INVENTORY, "inventory"))
    assert list(inventory.nodes) == ["no", "01", "1.10"]
    assert (inventory.neighbours("01"), inventory.neighbours("1.10")) == (["no", "1.10"], ["01"])
    assert load(save(tmp_path, PLAYBOOK)).events[0].kill == "no"


@pytest.mark.parametrize(
    ("name", "text"), [("inventory", INVENTORY), ("playbook", PLAYBOOK)], ids=["inventory", "playbook"]
)
def test_every_saving_reads_the_same(tmp_path, name, text):
    encodings = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    savings = [text.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "  \n")]
    savings += [text.replace("\n  ", "\n\xa0\xa0"), f"%YAML 1.1\n---\n{text}...\n", text.rstrip()]
    savings += [f"```yaml\n{text}```\n", f"\n~~~\n{text}", "- " + text.replace("\n", "\n  ")]
    clean = load(save(tmp_path, text, name))
    for saved in savings + [text.encode(encoding) for encoding in encodings]:
        assert load(save(tmp_path, saved, name)) == clean, saved


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("inventory", "<name:>\nnodes: {a: }"),
        ("inventory", "defaults: {cache: 5MB}\nnodes: {a: {<cache: ~>}}"),
        ("inventory", "topology: {<grid: null,> nearest: 1, scatter: 5}\nnodes: {a: {count: 2}}"),
        ("inventory", "topology: {<nearest: >}\nnodes: {a: }"),
        ("playbook", "workload: {zipf: }\npolicies: [lru]\npace: {<speed: ,> rate: 5}"),
        ("playbook", "workload: {trace: a, columns: {<size: >}}\npolicies: [{name: lru, <file: >}]"),
        ("playbook", "workload: {zipf: }\npolicies: [{<name: ,> file: own.py}]"),
        ("playbook", "workload: {zipf: }\npolicies: [{name: s3fifo, <small: >}]\nsweep: {<seeds: >}"),
    ],
)
def test_an_empty_key_counts_as_absent(tmp_path, name, text):
    (tmp_path / "own.py").write_text("from agent_node.policies.lru import Lru\nclass Own(Lru): pass\n")
    path, loaded = tmp_path / f"{name}.yaml", []
    for written in (re.sub("[<>]", "", text), re.sub("<.*?>", "", text)):
        path.write_text(written)
        loaded.append(load(path).model_dump())
    assert loaded[0] == loaded[1]


def aliases(levels):
    return "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(levels))


BAD = [
    ("inventory", INVENTORY.replace("kind:", "knid:"), 7, "unknown key 'knid'. Did you mean 'kind'?"),
    ("inventory", INVENTORY.replace("links:", "Links:"), 9, "Did you mean 'links'?"),
    ("inventory", INVENTORY.replace("local\n", "locl\n"), 7, "Did you mean 'local'?"),
    ("inventory", INVENTORY.replace("[01]", "[1]"), 8, "Did you mean '01'?"),
    ("inventory", INVENTORY.replace("80ms", "80 parsecs"), 10, "not a duration"),
    ("inventory", INVENTORY.replace("20Mbit", "20MBps"), 10, "not a rate"),
    ("inventory", INVENTORY.replace("cost: 5", "cost: 1,5"), 10, "a comma ends a value"),
    ("inventory", INVENTORY.replace("cost: 5", "cost:5"), 10, "space after the colon"),
    ("inventory", INVENTORY.replace("  1.10:", "  no:"), 6, "appears twice"),
    ("inventory", INVENTORY.replace("    kind", "\tkind"), 7, "not tabs"),
    ("inventory", INVENTORY.replace("[01]", "[01"), 9, "from line 8"),
    ("inventory", INVENTORY.replace("lab", "café").encode("cp1252"), 1, "Save the file as UTF-8"),
    ("inventory", INVENTORY.replace("lab", "!include lab.yaml"), 1, "tags such as !include"),
    ("inventory", INVENTORY + "---\nname: b\n", 11, "one document"),
    ("inventory", INVENTORY + '"\\e[2J": 1\n', 11, "\\x1b[2J"),
    ("inventory", "", 1, "key: value"),
    ("inventory", '\n[{"nodes": {}}, {"nodes": {}}]', 2, "a JSON array"),
    ("inventory", f"Here it is:\n```yaml\n{INVENTORY}```\n", 2, "Markdown fence"),
    ("inventory", f"```yaml\n{INVENTORY}```\n".replace("kind:", "knid:"), 8, "unknown key"),
    ("inventory", "nodes: {a: {knid: }}", 1, "unknown key"),
    ("inventory", b"a: 1\n\x00\x01\xff", 2, "control character"),
    ("inventory", "a: " + "[" * 100_000, 1, "32 levels"),
    ("inventory", "a: &a [*a]", 1, "32 levels"),
    ("inventory", aliases(30), 16, "200000 values"),
    ("inventory", "#" * 2**22, None, "over 2 MiB"),
    ("playbook", PLAYBOOK.replace("alpha", "alfa"), 2, "Did you mean 'alpha'?"),
    ("playbook", PLAYBOOK.replace("1e4", "1e12"), 2, "1000000000"),
    ("playbook", PLAYBOOK.replace("1KiB", "9KiB"), 2, "smaller size first"),
    ("playbook", PLAYBOOK.replace("sample: 50%", "trace: a.log"), 1, "one source"),
    ("playbook", PLAYBOOK.replace("sample: 50%", "format: csv"), 3, "applies only to a `trace`"),
    ("playbook", PLAYBOOK.replace("0.2", "2"), 4, "`small` must"),
    ("playbook", 'policies: [lru]\nworkload: {trace: "C:\\Users\\a.log"}', 2, "single quotes"),
    ("playbook", 'policies: [lru]\nworkload: {trace: "logs\\0.log"}', 2, "single quotes"),
    ("playbook", "policies: [lru]\nworkload: {trace: a, columns: {objct: b}}", 2, "Did you mean 'object'?"),
    ("playbook", "policies: [lru]\nworkload: {trace: a, encoding: hex}", 2, "not a known encoding"),
]


@pytest.mark.parametrize(("name", "content", "line", "message"), BAD, ids=range(len(BAD)))
def test_the_error_names_the_line_and_the_remedy(tmp_path, name, content, line, message):
    path = save(tmp_path, content, name)
    with pytest.raises(InputError) as raised:
        load(path)
    assert str(raised.value).startswith(f"{path}:{line}: " if line else f"{path}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("parse", "spellings", "value"),
    [
        (parse_size, ["1.5KiB", "1.5\xa0kib", 1536, "1_536", "1.536 kB", "1536B"], 1536),
        (parse_duration, ["90s", "1.5min", "90000 ms", "9e7µs", "9e7μs", 90], 90),
        (parse_rate, ["2Mbit", "2 Mbps", "2Mb/s", "2000kbit/s"], 2e6),
        (parse_share, ["0.1%", "0.1 %", 0.001, "1e-3"], 0.001),
    ],
)
def test_units(parse, spellings, value):
    assert [parse(spelling) for spelling in spellings] == [value] * len(spellings)
    for bad in ("-1", "1,5", "9" * 400, "nan", True, [1]):
        with pytest.raises(ValueError, match="Write it like"):
            parse(bad)


@pytest.mark.parametrize(
    ("name", "text"), [("inventory", INVENTORY), ("playbook", PLAYBOOK)], ids=["inventory", "playbook"]
)
def test_a_damaged_file_is_read_or_refused_with_its_line(tmp_path_factory, name, text):
    @settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 300)))
    @given(damaged([text]))
    def check(content):
        path = save(tmp_path_factory.mktemp("fuzz"), content, name)
        try:
            load(path)
        except InputError as error:
            assert re.match(rf"{re.escape(str(path))}:\d+: ", str(error))
            assert str(error).replace("\n", "").isprintable()

    check()
