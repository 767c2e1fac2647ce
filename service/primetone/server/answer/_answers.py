"""What the routes answer, for the OpenAPI document. The tests hold real answers to these."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from .._problems import MEDIA_TYPE
from ..request._schemas import Complex


class Grid(BaseModel):
    """The instants j/length + shift/bandwidth, in periods."""

    length: int
    shift: int
    taps: int = Field(0, description="For an array: the elements in the run of each instant")
    starts: list[int] = Field([], description="For an array: where each run begins; it wraps round")


class FoundTone(BaseModel):
    frequency: int | float
    coefficient: Complex
    amplitude: float | None = None
    phase: float | None = None
    snr_db: float | None = None
    frequency_uncertainty: float | None = None
    steady: bool | None = None
    absolute_frequency: float | None = None
    amplitude_uncertainty: float | None = None
    phase_uncertainty: float | None = None
    decay_rate: float | None = Field(None, description="With damped: of the amplitude, in 1/s")
    decay_uncertainty: float | None = None
    q_factor: float | None = Field(None, description="Null for a line that does not decay")
    q_uncertainty: float | None = None
    gain: float | None = Field(None, description="With channels: over the first's amplitude")
    phase_difference: float | None = Field(None, description="Radians ahead of the first channel")
    name: str | None = Field(None, description="For distortion: such as f, 3f, 2f1-f2 or spur")
    unaliased_frequency: float | None = None
    detected: bool | None = Field(None, description="Whether it stands over the noise")
    dbc: float | None = Field(None, description="Against the strongest tone, or an IQ carrier")
    harmonic: int | None = Field(None, description="With trace: its multiple of a fundamental")
    over_floor_db: float | None = Field(None, description="With trace: its height over `floor`")
    width: float | None = Field(None, description="The line's RMS spread in Hz; 0 if it is steady")
    gain_uncertainty: float | None = None
    phase_difference_uncertainty: float | None = None


class Trace(BaseModel):
    """The highest bin in each of a few thousand cells. A steady tone's level is its amplitude."""

    frequencies: list[float]
    amplitudes: list[float]
    window: Literal["nuttall", "none"]
    resolution: float = Field(description="The width of a bin, in Hz")


class Waveform(BaseModel):
    """A stretch of the record, and the tones' sum at the same instants. Of IQ, the real part."""

    times: list[float]
    samples: list[float]
    fit: list[float]


class Waterfall(BaseModel):
    """The frames' spectra, peak-held in time and in frequency."""

    times: list[float]
    frequencies: list[float]
    amplitudes: list[list[float]] = Field(description="A row for each time")


class AboutSamples(BaseModel):
    sample_rate: float | None = None
    channel: str | None = None
    channels: list[str] | None = None
    file_format: str | None = None
    samples: int | None = None
    unit: str | None = Field(None, description="Of the amplitudes, where it is known")
    scale: float | None = Field(None, description="For integer samples: what one step counts as")
    time_column: str | None = Field(None, description="The file's column that was the clock")
    time_unit: str | None = Field(None, description="Of that clock, or of a stated step")
    time_unit_source: str | None = Field(None, description="`stated`, `given` or `assumed`")


class DistortionFigures(BaseModel):
    fundamental: float | None = None
    harmonics: int | None = Field(None, description="The highest that is counted")
    thd_db: float | None = None
    snr_db: float | None = None
    sinad_db: float | None = None
    sfdr_db: float | None = None
    enob: float | None = None
    imd3_db: float | None = None
    toi_db: float | None = None
    image_db: float | None = None
    thd_n_db: float | None = None
    thd_percent: float | None = None
    wander_db: float | None = Field(None, description="What following took out; null for nothing")


class OneAnswer(DistortionFigures, AboutSamples):
    tones: list[FoundTone]
    status: Literal["exact", "certified", "checked", "unverified"]
    error_bound: float | None = Field(description="Null where no bound is claimed")
    samples_read: int
    method: str
    backend: str
    sparsity: int | None
    floor: float | None
    reason: str | None
    further_grids: list[Grid]
    format: int
    warnings: list[str]
    warning_codes: list[str] = Field(description="One for each of the warnings, in their order")
    more_lines: bool | None = Field(description="Whether there are over k; null for a transform")
    offset: Complex | None = None
    center_frequency: float | None = None
    start_time: float | None = Field(
        None, description="Of a frame or a span: the instant that the phases refer to, in s"
    )
    explained: float | None = Field(None, description="The share of the power in these tones")
    onset: float | None = Field(None, description="With damped: when the ring-down begins, in s")
    trace: Trace | None = None
    waveform: Waveform | None = None


class Answer(OneAnswer):
    by_channel: list[OneAnswer] | None = Field(None, description="With channels: one for each")
    frame: int | None = Field(None, description="In JSON Lines: this frame's number, from 0")
    frame_count: int | None = Field(None, description="In JSON Lines: how many there are")


class Track(BaseModel):
    """One tone at the middle of each frame, and null where it is absent. Phases are unwrapped."""

    frequency: list[float | None]
    amplitude: list[float | None]
    phase: list[float | None]


class Tracks(AboutSamples):
    time: list[float] = Field(description="The middle of each frame, in seconds")
    tracks: list[Track] = Field(description="The strongest over the whole record comes first")
    thd_db: list[float | None] = Field(description="From the tracks that are the first's harmonics")
    frame: int
    hop: int
    center_frequency: float | None
    backend: str
    format: int
    warnings: list[str]
    warning_codes: list[str]
    waterfall: Waterfall | None = None


class NamedStream(BaseModel):
    name: str
    task: Literal["tones", "distortion"]
    sample_rate: float
    center_frequency: float | None
    unit: str | None
    channel: str
    frame: int
    hop: int
    frames: int = Field(description="How many have been measured")
    viewers: int


class Streams(BaseModel):
    streams: list[NamedStream]


class Frames(AboutSamples):
    frames: list[Answer]
    tracks: Tracks | None = Field(None, description="With trace")
    format: int
    waterfall: Waterfall | None = None
    warnings: list[str] | None = None
    warning_codes: list[str] | None = None


class PlannedGrids(BaseModel):
    """Its other fields are for opening it again; keep them."""

    method: str
    grids: list[Grid]


class Rates(BaseModel):
    rates: list[float]


class Health(BaseModel):
    status: Literal["ok"]
    backend: str
    version: str


class Problem(BaseModel):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    code: str
    request_id: str


class BatchAnswers(BaseModel):
    answers: list[Answer | Frames | Problem] = Field(description="One for each request, in order")


def content(media_type: str, model: type[BaseModel]) -> dict[str, Any]:
    """For a type of answer that FastAPI does not derive. Some route must name the model too."""
    return {media_type: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}


REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"description": text, "content": content(MEDIA_TYPE, Problem)}
    for status, text in {
        401: "No valid API key",
        404: "The kept upload has gone",
        408: "The request stopped arriving",
        413: "The body is over a limit",
        415: "An unknown Content-Encoding",
        422: "Bad input, or work over a limit",
        429: "The queue is full; see Retry-After",
        431: "The headers are over a limit",
        503: "Out of time, memory or disk, or the device has failed; see Retry-After",
    }.items()
}
