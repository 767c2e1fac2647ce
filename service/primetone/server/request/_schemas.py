"""What requests may say. The library checks the values; these fix the names and types."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    SkipValidation,
    Tag,
    WrapValidator,
    model_validator,
)

from ._fields import Band, Count, Length, Numbers, Positive, Span, Whole, Within, integral, or_array

Method = Literal["auto", "peel", "majority", "randomized", "dense"]
_DTYPE = "A NumPy name, such as int16, for numbers as they are; or such as s16, for full scale 1"
ToneMethod = Literal["auto", "peel", "dense"]


class Document(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Query(BaseModel):
    """Its values come as text."""

    model_config = ConfigDict(strict=False)

    def stated(self) -> dict[str, Any]:
        """A default counts as unstated, since some clients fill them all in."""
        return self.model_dump(exclude_defaults=True)


class Complex(Document):
    re: float
    im: float = 0.0


class Tone(Document):
    frequency: Annotated[int, Field(ge=-(2**52), le=2**52), BeforeValidator(integral)]
    coefficient: Complex


class Vector(Document):
    """Samples as `re` and optional `im`; or the next `count` samples of a binary request."""

    re: Numbers | None = None
    im: Numbers | None = None
    count: Count | None = None
    dtype: str = Field("complex128", description=_DTYPE)


class Stream(Vector):
    shift: Whole = 0
    taps: Whole = Field(0, description="The grid's taps, where the plan's source is an array")
    length: Count | None = Field(None, description="The grid's; it is checked")
    starts: Annotated[list[Whole], Field(fail_fast=True), WrapValidator(or_array)] | None = Field(
        None, description="The grid's; they are checked"
    )


class SavedPlan(BaseModel):
    """What /v1/plans gave, as it was."""

    model_config = ConfigDict(extra="allow")
    grids: Annotated[list[dict[str, Any]], Field(fail_fast=True)]


class AdcStream(Vector):
    sample_rate: Positive
    delay: float = 0.0


class TonesSignal(Document):
    kind: Literal["tones"]
    tones: Annotated[list[Tone], Field(fail_fast=True)]
    noise: float = Field(0.0, description="The RMS value of added complex Gaussian noise")
    seed: Whole = 0


class ExpressionSignal(Document):
    kind: Literal["expression"]
    expression: str


class SamplesSignal(Vector):
    kind: Literal["samples"]


class StreamsSignal(Document):
    kind: Literal["streams"]
    streams: Annotated[list[Stream], Field(fail_fast=True)]


class ChannelsSignal(Document):
    kind: Literal["channels"]
    streams: Annotated[list[Vector], Field(fail_fast=True, description="One for each channel")]


class BankSignal(Document):
    kind: Literal["bank"]
    streams: Annotated[list[AdcStream], Field(fail_fast=True)]
    band: Band


class TransformOptions(Document):
    k: Count
    bandwidth: Count | None = Field(None, description="N; for samples, their number")
    method: Method = "auto"
    certify: bool = True
    sparsity: Count | None = None
    seed: Whole = 0
    constants: Literal["tight", "paper"] = "tight"
    decay: Literal["algebraic", "exponential"] | None = None
    decay_rate: float | None = None
    delta: float | None = None
    norm: Literal["forward", "ortho", "backward"] = "forward"
    adaptive: bool | None = Field(
        None,
        description="Whether later grids may depend on what was found. By default they do, except "
        "for a plan and for streams",
    )
    scan: bool = Field(False, description="For samples: compare every one with the answer")
    dynamic_range: Positive | None = Field(
        None, description="In dB. Tones further under the strongest need not be found"
    )


def _with_plan_apart(document: Any, own: tuple[str, ...]) -> Any:
    """A plan may also be the request itself, with fields of the request's `own` added."""
    if isinstance(document, dict) and "grids" in document and "plan" not in document:
        plan = {name: value for name, value in document.items() if name not in own}
        return {name: document[name] for name in own if name in document} | {"plan": plan}
    return document


class TransformRequest(TransformOptions):
    k: Count | None = Field(None, description="Needed, unless there is a plan")  # type: ignore[assignment]
    task: Literal["transform"] = "transform"
    plan: SavedPlan | None = Field(None, description="In place of the options that it was made by")
    signal: TonesSignal | ExpressionSignal | SamplesSignal | StreamsSignal = Field(
        discriminator="kind"
    )

    @model_validator(mode="before")
    @classmethod
    def _plan_apart(cls, document: Any) -> Any:
        return _with_plan_apart(document, ("signal", "norm", "scan"))


class TransformQuery(Query, TransformOptions):
    """Other names are refused with a raw body, and with JSON are named in a warning."""

    model_config = ConfigDict(strict=False, extra="allow")
    k: Count | None = Field(None, description="Needed with a raw body")  # type: ignore[assignment]
    dtype: str | None = Field(None, description=f"Of a raw body. {_DTYPE}")


class RecordOptions(Document):
    sample_rate: Positive | None = Field(None, description="In Hz; overrides the file's")
    center_frequency: float | None = None
    frame: Length | None = Field(None, description="For an answer over time: samples, or `100ms`")
    hop: Length | None = Field(None, description="From one frame's start to the next")
    trace: bool = Field(False, description="Add the spectrum and the waveform, or a waterfall")
    span: Span = None


class ToneOptions(RecordOptions):
    k: Count = 5
    min_amplitude: Positive | None = Field(None, description="The weakest tone that must be found")
    method: ToneMethod = "auto"
    band: Within = None
    dynamic_range: Positive | None = Field(
        None, description="In dB. Tones further under the strongest need not be found"
    )
    damped: bool = Field(False, description="Fit a decay for each line, as for a ring-down")


class DistortionOptions(RecordOptions):
    harmonics: Count = Field(6, description="The highest to count; the fundamental is the first")
    fold_aliases: bool = Field(True, description="Whether harmonics that alias are counted")
    full_scale: Positive | None = Field(None, description="A full-scale sine's peak, for ENOB")
    tones: Count = Field(1, description="2 for a two-tone test")
    band: Within = None
    fundamental: float | None = Field(None, description="Near this, in Hz; or the strongest tone")
    weighting: Literal["A", "C"] | None = Field(None, description="Of the noise and the harmonics")
    follow: bool = Field(True, description="Follow the source's drift, or else fit a constant sine")


class DistortionRequest(DistortionOptions):
    task: Literal["distortion"] = "distortion"
    times: Numbers | None = Field(None, description="In seconds, for samples that are uneven")
    signal: SamplesSignal


class TonesRequest(ToneOptions):
    task: Literal["tones"] = "tones"
    plan: SavedPlan | None = Field(None, description="The tones plan that streams were read by")
    length: Count | None = Field(None, description="Of the record that streams were read from")
    times: Numbers | None = Field(None, description="In seconds, for samples that are uneven")
    signal: SamplesSignal | ChannelsSignal | StreamsSignal | BankSignal = Field(
        discriminator="kind"
    )

    @model_validator(mode="before")
    @classmethod
    def _plan_apart(cls, document: Any) -> Any:
        planned = ("plan", "length", "k", "method")
        return _with_plan_apart(document, tuple(n for n in cls.model_fields if n not in planned))


class FileQuery(Query, RecordOptions):
    model_config = ConfigDict(strict=False)
    channel: str | None = None
    filename: str = Field("", description="It may tell the type, rate and centre of a raw file")
    format: str | None = None
    dtype: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    partial: bool = False
    uneven: bool = Field(True, description="Whether to fit at uneven instants, or refuse them")
    time_column: str | None = Field(
        None, description="The clock: a name, a number from 0, or `none`"
    )
    time_unit: str | None = Field(None, description="Of the clock, such as `ms`; or `dmy` or `mdy`")
    missing: str | None = Field(None, description="Marks of missing samples, with commas between")
    keep: bool = Field(False, description="Keep the file a while, and name it in `X-Upload-ID`")
    upload: str | None = Field(None, description="An `X-Upload-ID`, in place of the body")


class TonesQuery(FileQuery, ToneOptions):
    model_config = ConfigDict(strict=False)
    channels: str | None = Field(None, description="`A,B` or `all`, to be fitted together")


class DistortionQuery(FileQuery, DistortionOptions):
    model_config = ConfigDict(strict=False)


class TransformPlan(TransformOptions):
    task: Literal["transform"] = "transform"
    bandwidth: Count
    source: Literal["sampler", "array"] = "sampler"
    starts: bool = Field(True, description="For an array, whether to list where each run starts")


class TonesPlan(Document):
    task: Literal["tones"]
    length: Count
    k: Count = 5
    method: ToneMethod = "auto"
    starts: bool = True


class RatesPlan(Document):
    task: Literal["rates"]
    band: Band
    k: Count
    max_rate: Positive
    real: bool = True


def _task_of_plan(document: Any) -> str:
    fields = vars(document) if isinstance(document, Document) else document
    return str(fields.get("task", "transform")) if isinstance(fields, dict) else "transform"


PlanRequest = Annotated[
    Annotated[TransformPlan, Tag("transform")]
    | Annotated[TonesPlan, Tag("tones")]
    | Annotated[RatesPlan, Tag("rates")],
    Discriminator(
        _task_of_plan,
        custom_error_type="task",
        custom_error_message="task must be one of transform, tones, rates",
    ),
]


class BatchRequest(Document):
    requests: list[SkipValidation[TransformRequest | TonesRequest | DistortionRequest]] = Field(
        description="Each is checked on its own. One without `task` is for tones if it has a "
        "sample rate, times or a bank"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, document: Any) -> Any:
        return {"requests": document} if isinstance(document, list) else document


class BatchQuery(Query, ToneOptions, DistortionOptions, TransformOptions):
    """Options for every request that does not state its own, and the layout of a raw body."""

    model_config = ConfigDict(strict=False)
    k: Count | None = None  # type: ignore[assignment]
    method: Method = "auto"  # type: ignore[assignment]
    task: Literal["transform", "tones", "distortion"] | None = None
    dtype: str | None = Field(None, description=f"Of a raw body. {_DTYPE}")
    length: Count | None = Field(None, description="The samples of each signal in a raw body")


Request = TypeVar("Request", bound=Document)


def completed(request: Request, options: dict[str, Any]) -> Request:
    """With those of a query's options that it does not state itself."""
    unstated = {n: value for n, value in options.items() if n not in request.model_fields_set}
    return request.model_copy(update=unstated) if unstated else request
