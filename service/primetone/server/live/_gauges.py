"""The latest figures of named streams, for Prometheus to store and alert on."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ._feeds import Feeds
from ._figures import TREND

_MOST_TONES = 8  # of a stream; each is a further series for Prometheus to keep
# By the field of a tone or a row: the end of the metric's name, and its description.
_OF_TONES = {
    "frequency": ("frequency_hertz", "Tone 0 is the strongest, or the fundamental"),
    "absolute_frequency": ("absolute_frequency_hertz", "With the centre frequency"),
    "amplitude": ("amplitude", "In the stream's unit"),
}
_OF_TREND = {
    "wall_time": ("last_frame_timestamp_seconds", "When the latest frame came"),
    "thd_db": ("thd_db", "Total harmonic distortion"),
}
_OF_ROWS = {
    "thd_n_db": ("thd_n_db", "Distortion and noise"),
    "snr_db": ("snr_db", "Signal to noise"),
    "sinad_db": ("sinad_db", "Signal to noise and distortion"),
    "sfdr_db": ("sfdr_db", "Spurious-free dynamic range"),
    "enob": ("enob", "Effective number of bits"),
}


def _gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"primetone_stream_{name}", about, labels=["stream", *labels])


class Gauges(Collector):
    """A figure that the latest frame lacks is left out, and so is a stream that has ended."""

    def __init__(self, feeds: Feeds) -> None:
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        frames, bad = (
            CounterMetricFamily(f"primetone_stream_{name}", about, labels=["stream"])
            for name, about in (("frames", "Measured"), ("bad_frames", "Lost to bad samples"))
        )
        viewers, tones = _gauge("viewers", "Watching now"), _gauge("tones", "In the latest frame")
        of_tones = {field: _gauge(*named, "tone") for field, named in _OF_TONES.items()}
        of_frame = {field: _gauge(*named) for field, named in (_OF_TREND | _OF_ROWS).items()}
        for name, feed in self._feeds.items():
            frames.add_metric([name], feed.frames)
            bad.add_metric([name], feed.bad_frames)
            viewers.add_metric([name], len(feed.viewers))
            if not feed.latest:
                continue
            tones.add_metric([name], len(feed.latest["tones"]))
            for rank, tone in enumerate(feed.latest["tones"][:_MOST_TONES]):
                for field, gauge in of_tones.items():
                    if tone.get(field) is not None:
                        gauge.add_metric([name, str(rank)], tone[field])
            figures = feed.latest | dict(zip(TREND, feed.trend[:, -1].tolist(), strict=True))
            for field, gauge in of_frame.items():
                if (value := figures.get(field)) is not None and value == value:
                    gauge.add_metric([name], value)
        every = frames, bad, viewers, tones, *of_tones.values(), *of_frame.values()
        yield from (metric for metric in every if metric.samples)
