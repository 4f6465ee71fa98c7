"""ffmpeg as a player. Through either agent it must decode the frames that it decodes from the disk."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

from harness.requirements import require
from harness.waiting import wait_for
from tests.real_traffic.edge import run_client

FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "error", "-xerror"]
FRAME_RATE = 10
LIVE_SEGMENTS, LIVE_WINDOW = 6, 3


def make_film(path, seconds):
    """Half a megabyte a second. Its index is at its end, so a player must seek before it can start."""
    require("ffmpeg")
    source = f"testsrc2=size=320x180:rate={FRAME_RATE}:duration={seconds},noise=alls=60:allf=t"
    coding = f"-c:v libx264 -threads 1 -preset ultrafast -g {FRAME_RATE} -b:v 4M -maxrate 4M -bufsize 1M"
    run_client(*FFMPEG, "-f", "lavfi", "-i", source, *coding.split(), path)
    return Film(path, seconds)


class Film:
    def __init__(self, path, seconds):
        self.path, self.seconds = path, seconds

    def cut_into_segments(self, folder, *options):
        folder.mkdir()
        hls = ["-c", "copy", "-hls_time", "1", "-hls_list_size", "0", *options]
        run_client(*FFMPEG, "-i", self.path, *hls, folder / "film.m3u8")
        return folder / "film.m3u8"


def frames(source, *options, log=None):
    """The checksum of each decoded frame."""
    command = [*FFMPEG, *map(str, options), "-i", source, "-f", "framemd5", "-"]
    lines = run_client(*command, env={"FFREPORT": f"file={log}:level=40"} if log else {}).splitlines()
    return [line.split()[-1] for line in lines if not line.startswith("#")]


def assert_served_by_neighbour(edge, prefix):
    sources = {each.source for each in edge.exchanges(prefix, "b") if each.status}
    assert "peer" in sources and sources <= {"peer", "local"}


def assert_sent_once(edge, path, size):
    assert size <= sum(each.sent for each in edge.deliveries(path)) <= 1.01 * size


def play_mp4(edge, film):
    """Three viewers each watch two scenes, which they seek to and leave, and then the whole film."""
    size = len(edge.publish("/mp4/film.mp4", film.path.read_bytes()))
    plays = [("-ss", film.seconds * 2 // 3, "-t", 2), ("-ss", film.seconds // 4, "-t", 2), ()]
    expected = [frames(film.path, *options) for options in plays]
    assert [len(each) // FRAME_RATE for each in expected] == [2, 2, film.seconds]
    log, read = edge.folder / "ffmpeg.log", 0
    for url in (edge.a, edge.b, edge.a):
        for options, checksums in zip(plays, expected, strict=True):
            assert frames(f"{url}/mp4/film.mp4", *options, log=log) == checksums
            read += int(re.search(r"Statistics: (\d+) bytes read", log.read_text())[1])
        edge.await_directory()
    # At each hang-up, some of what has arrived is left unread in socket buffers.
    assert 3 * size <= read <= sum(each.received for each in edge.exchanges("/mp4/"))
    print(f"\nffmpeg read {read} bytes of a film of {size}")
    assert_served_by_neighbour(edge, "/mp4/")
    assert_sent_once(edge, "/mp4/film.mp4", size)


def play_byte_range_hls(edge, film):
    playlist = film.cut_into_segments(edge.folder / "ranges", "-hls_flags", "single_file")
    assert playlist.read_text().count("#EXT-X-BYTERANGE") == film.seconds
    edge.publish("/ranges/film.m3u8", playlist.read_bytes())
    size = len(edge.publish("/ranges/film.ts", playlist.with_suffix(".ts").read_bytes()))
    expected = frames(film.path)
    assert frames(f"{edge.a}/ranges/film.m3u8") == expected
    edge.await_directory()
    assert frames(f"{edge.b}/ranges/film.m3u8") == expected
    assert_served_by_neighbour(edge, "/ranges/")
    assert_sent_once(edge, "/ranges/film.ts", size)


def _broadcast(edge, segments, count):
    """Publishes the playlist as it is once `count` segments exist."""
    first = count - LIVE_WINDOW
    lines = ["#EXTM3U", "#EXT-X-VERSION:3", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{first}"]
    for name in (f"film{number}.ts" for number in range(first, count)):
        if not (edge.www / "live" / name).exists():
            edge.publish(f"/live/{name}", (segments / name).read_bytes(), age=0)
        lines += ["#EXTINF:1.0,", name]
    lines += ["#EXT-X-ENDLIST"] * (count == LIVE_SEGMENTS)
    edge.publish("/live/film.m3u8", "\n".join([*lines, ""]).encode(), age=0)


def play_live_hls(edge, film):
    """The window slides only when both viewers have its last segment, so a busy machine loses none."""
    segments = film.cut_into_segments(edge.folder / "live", "-t", str(LIVE_SEGMENTS)).parent
    patience = ["-live_start_index", 0, "-max_reload", 200, "-m3u8_hold_counters", 200]
    viewers = {}

    def await_segment(node, number):
        path = f"/live/film{number}.ts"
        wait_for(
            lambda: viewers[node].done() or any(each.is_whole for each in edge.exchanges(path, node)), 60
        )

    with ThreadPoolExecutor() as pool:
        _broadcast(edge, segments, LIVE_WINDOW)
        for node, url in {"a": edge.a, "b": edge.b}.items():
            viewers[node] = pool.submit(frames, f"{url}/live/film.m3u8", *patience)
            await_segment(node, LIVE_WINDOW - 1)
            edge.await_directory()
        for count in range(LIVE_WINDOW + 1, LIVE_SEGMENTS + 1):
            time.sleep(1)  # nginx's validators count whole seconds
            _broadcast(edge, segments, count)
            for node in viewers:
                await_segment(node, count - 1)
    expected = frames(film.path, "-t", LIVE_SEGMENTS)
    assert [viewer.result() for viewer in viewers.values()] == [expected, expected]
    for number in range(LIVE_WINDOW):
        assert_served_by_neighbour(edge, f"/live/film{number}.ts")
