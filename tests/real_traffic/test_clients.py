"""Real programs work through two agents, and the results agree with the logs on either side of them."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.real_traffic.browser_client import LOCATIONS, browse
from tests.real_traffic.edge import Edge
from tests.real_traffic.package_clients import download_with_apt, download_with_pip
from tests.real_traffic.video_clients import make_film, play_byte_range_hls, play_live_hls, play_mp4

# By the folder of the origin that each asks for.
CLIENTS = {
    "mp4": play_mp4,
    "ranges": play_byte_range_hls,
    "live": play_live_hls,
    "pip": download_with_pip,
    "apt": download_with_apt,
    "web": browse,
}


@pytest.fixture(scope="module")
def edge(tmp_path_factory):
    with Edge(tmp_path_factory.mktemp("edge"), LOCATIONS, "256MiB") as edge:
        yield edge.open()


@pytest.fixture(scope="module")
def campaign(edge):
    """All the clients at once: the recording, and each client's finished future."""
    film = make_film(edge.folder / "film.mp4", seconds=24)
    with edge.field_campaign() as recording, ThreadPoolExecutor(len(CLIENTS)) as pool:
        clients = {name: pool.submit(client, edge, film) for name, client in CLIENTS.items()}
    return recording, clients


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_gets_the_right_content_and_all_of_it_is_counted(campaign, name):
    recording, clients = campaign
    clients[name].result()
    recording.recorded(f"/{name}/").assert_match(recording.logged(f"/{name}/"))


def test_the_summary_adds_up_all_the_clients(campaign):
    recording, _ = campaign
    assert recording.faults == []
    assert recording.summarised() == recording.recorded()
    recording.summarised().assert_match(recording.logged())


@pytest.fixture(scope="module")
def long_film(tmp_path_factory):
    return make_film(tmp_path_factory.mktemp("film") / "film.mp4", seconds=188)


@pytest.mark.systems
@pytest.mark.parametrize("name", CLIENTS)
def test_at_full_size_in_a_campaign_of_its_own(tmp_path, long_film, name):
    with Edge(tmp_path, LOCATIONS, "256MiB") as edge, edge.open().field_campaign() as recording:
        CLIENTS[name](edge, long_film)
    print(f"\n{name}\n  summary: {recording.summarised()}\n  logs:    {recording.logged()}")
    assert recording.faults == []
    recording.summarised().assert_match(recording.logged())
