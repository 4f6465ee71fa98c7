from random import Random

import pytest

from agent_node.player import SEGMENT, STRETCH, VIEWING, Player


def play(segments, arrival=10, startup=4, buffer=6):
    """Each segment is (seconds that it plays, what it completes, seconds that it takes to fetch)."""
    player, asked = Player(arrival, startup, buffer), []
    for seconds, completes, fetch in segments:
        asked.append(player.due(seconds))
        player.receive(asked[-1] + fetch, seconds, completes)
    return asked, player


def test_a_viewer_fills_its_buffer_and_then_asks_as_room_comes():
    asked, player = play([(2, SEGMENT, 0.5)] * 5)
    assert asked == [10, 10.5, 11, 13, 15]
    assert (player.waited, player.waits, player.played) == ([1, 0, 0], [1, 0, 0], 10)


def test_a_stall_lasts_until_the_threshold_is_held_again():
    # It plays from 12 to 16. The third segment comes at 17, and the fourth at 18.
    asked, player = play(
        [(2, SEGMENT, 1), (2, SEGMENT, 1), (2, SEGMENT, 5), (2, SEGMENT, 1), (2, VIEWING, 1)]
    )
    assert asked == [10, 11, 12, 17, 18]
    assert (player.waited, player.waits) == ([2, 2, 0], [1, 1, 0])


def test_a_seek_comes_when_the_buffer_has_played_and_is_no_stall():
    asked, player = play([(2, STRETCH, 1), (2, SEGMENT, 3), (2, SEGMENT, 1), (1, VIEWING, 1)])
    assert asked == [10, 13, 16, 17]
    assert (player.waited, player.waits) == ([1, 0, 4], [1, 0, 1])


def by_ticks(segments, startup, buffer):
    """The same viewer in steps of one second, with an explicit buffer and screen."""
    waited, cause, held, playing, at_an_end = [0, 0, 0], 0, 0, False, False
    queue, under_way, left = list(segments), None, 0
    while queue or under_way or held:
        if under_way and not left:
            held, at_an_end, under_way = held + under_way[0], under_way[1] != SEGMENT, None
        if playing and not held:
            playing, cause, at_an_end = False, 2 if at_an_end else 1, False
        playing = playing or held >= startup or at_an_end
        if queue and not under_way and not at_an_end and held + queue[0][0] <= buffer:
            under_way = queue.pop(0)
            left = under_way[2]
        left, held = left - 1, held - playing
        waited[cause] += not playing
    return waited


@pytest.mark.parametrize(("startup", "buffer"), [(1, 3), (3, 9), (5, 6), (7, 20)])
def test_the_waits_are_those_of_a_player_that_ticks(startup, buffer):
    random = Random(1)
    for _ in range(200):
        kinds = [*random.choices([SEGMENT, STRETCH], [5, 1], k=random.randrange(15)), VIEWING]
        segments = [(3, kind, random.choice([1, 1, 2, 3, 4, 11])) for kind in kinds]
        assert play(segments, 0, startup, buffer)[1].waited == by_ticks(segments, startup, buffer)
