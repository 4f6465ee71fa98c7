"""Viewers who play videos segment by segment, and stop early or seek."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agent_node.player import SEGMENT, STRETCH, VIEWING
from orchestrator.config.video import Video
from orchestrator.errors import InputError
from orchestrator.workloads.generators.generate import choose_files
from orchestrator.workloads.generators.ranking import Ranking, poisson_times
from orchestrator.workloads.slices import in_slices, with_ranges
from orchestrator.workloads.viewing import Viewing
from orchestrator.workloads.workload import Workload


@dataclass(frozen=True)
class Videos:
    """Each array has an entry a video. Bitrates are constant, so only a video's last segment is shorter."""

    sizes: np.ndarray
    segment_sizes: np.ndarray
    names: list[str] | None = None

    @property
    def segments(self) -> np.ndarray:
        return -(-self.sizes // self.segment_sizes)

    def length_of(self, video: np.ndarray, segment: np.ndarray) -> np.ndarray:
        """In bytes."""
        return np.minimum(self.segment_sizes[video], self.sizes[video] - segment * self.segment_sizes[video])


class Plays(NamedTuple):
    """An entry for each segment that is played."""

    viewer: np.ndarray
    segment: np.ndarray
    completes: np.ndarray


def generate_video(
    options: Video, nodes: int, seed: int, slice_size: int, files: dict[str, int] | None, *, keeps_names: bool
) -> Workload:
    """`files` are real videos, by name and size."""
    # Separate streams, so that a sweep over one key leaves what the others decide alone.
    for_videos, for_choices, for_plays = np.random.default_rng(seed).spawn(3)
    videos = _draw_videos(options, files, for_videos)
    ranking = Ranking(options, len(videos.sizes), nodes, for_choices)
    homes = for_choices.integers(0, nodes, options.viewers, np.int16)
    arrivals = poisson_times(options.viewers, options.rate, for_choices)
    chosen = ranking.objects_at(ranking.draw_ranks(options.viewers), homes)
    viewer, segment, completes = _draw_plays(options, videos.segments[chosen], for_plays)
    video = chosen[viewer]
    seconds = options.segment * videos.length_of(video, segment) / videos.segment_sizes[video]
    viewing = Viewing(viewer, video, seconds, completes, options.startup_seconds, options.buffer_seconds)
    times = _earliest_times(viewing, arrivals)
    order = np.argsort(times, kind="stable")
    viewer, video, segment = viewer[order], video[order], segment[order]
    if files is None and options.delivery != "ranges":
        firsts = np.cumsum(videos.segments) - videos.segments
        sizes = np.repeat(videos.segment_sizes, videos.segments)
        workload = Workload(times[order], (firsts[video] + segment).astype(np.int32), homes[viewer], sizes)
    else:
        whole = Workload(
            times[order], video, homes[viewer], videos.sizes, videos.names if keeps_names else None
        )
        ranges = with_ranges(whole, segment * videos.segment_sizes[video], videos.length_of(video, segment))
        workload = in_slices(ranges, slice_size)
    viewing = replace(viewing, viewer=viewer, video=video, seconds=seconds[order], completes=completes[order])
    return replace(workload, viewing=viewing)


def _draw_videos(options: Video, files: dict[str, int] | None, random: np.random.Generator) -> Videos:
    names = None if files is None else choose_files(options, "videos", list(files), random)
    count = len(names) if names else options.videos
    segment_sizes = np.rint(random.uniform(*options.bitrate, count) * options.segment / 8).astype(np.int64)
    if files is None or names is None:
        segments = np.ceil((random.uniform(*options.length, count) / options.segment).round(9)).clip(min=1)
        return Videos(segments.astype(np.int64) * segment_sizes, segment_sizes)
    videos = Videos(np.array([files[name] for name in names], np.int64), segment_sizes, names)
    if problem := options.problem_with(count, float(videos.segments.max()) * options.segment):
        raise InputError(f"workload.video: at this `bitrate`, {problem}")
    return videos


def _draw_plays(options: Video, segments: np.ndarray, random: np.random.Generator) -> Plays:
    """`segments` is the length of each viewer's video. All viewers take each step together."""
    stops = random.random(len(segments)) < options.stop
    left = np.where(stops, random.integers(1, segments.clip(min=2)), segments)
    viewer, place = np.arange(len(segments), dtype=np.int32), np.zeros(len(segments), np.int64)
    steps = []
    while len(viewer):
        left, length = left - 1, segments[viewer]
        stays = (left > 0) & (place + 1 < length)
        seeks = random.random(len(viewer)) < options.seek
        steps.append(
            Plays(viewer, place, np.where(stays, np.where(seeks, STRETCH, SEGMENT), VIEWING).astype(np.int8))
        )
        elsewhere = (place + 1 + random.integers(1, length.clip(min=2))) % length  # any but the next
        viewer, left, place = viewer[stays], left[stays], np.where(seeks, elsewhere, place + 1)[stays]
    return Plays(*map(np.concatenate, zip(*steps, strict=True)))


def _earliest_times(viewing: Viewing, arrivals: np.ndarray) -> np.ndarray:
    """When each request would be due if every response came at once."""
    times = np.empty(len(viewing.viewer))
    for arrival, numbers in zip(arrivals.tolist(), viewing.requests_by_viewer(), strict=True):
        player = viewing.player(arrival)
        for number, seconds, completes in viewing.parts(numbers):
            times[number] = due = player.due(seconds)
            player.receive(due, seconds, completes)
    return times
