"""What requests may say. The library checks the values; these fix the names and types."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _integral(value: Any) -> Any:
    """Some JSON writers give a million as 1e+06."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _pair(value: Any) -> Any:
    """A JSON array, or the text of a query or a form."""
    if isinstance(value, str):
        try:
            return tuple(map(float, value.split(",")))
        except ValueError:
            raise ValueError("must be two numbers, such as 45,65") from None
    return tuple(value) if isinstance(value, list) else value


Whole = Annotated[int, BeforeValidator(_integral)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_integral)]
Positive = Annotated[float, Field(gt=0)]
Numbers = Annotated[list[float], Field(fail_fast=True)]
Band = Annotated[list[float], Field(min_length=2, max_length=2, description="Low and high, in Hz")]
Within = Annotated[
    tuple[float, float] | None,
    BeforeValidator(_pair),
    Field(description="Low and high, in Hz; in a query, `LOW,HIGH`. Only tones in it count"),
]
Method = Literal["auto", "peel", "majority", "randomized", "dense"]
ToneMethod = Literal["auto", "peel", "dense"]


class Document(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Complex(Document):
    re: float
    im: float = 0.0


class Tone(Document):
    frequency: Annotated[int, Field(ge=-(2**52), le=2**52), BeforeValidator(_integral)]
    coefficient: Complex


class Vector(Document):
    """Samples as `re` and optional `im`; or the next `count` samples of a binary request."""

    re: Numbers | None = None
    im: Numbers | None = None
    count: Count | None = None
    dtype: str = "complex128"


class Stream(Vector):
    shift: Whole = 0
    taps: Whole = Field(0, description="The grid's taps, where the plan's source is an array")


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


class TransformRequest(TransformOptions):
    signal: TonesSignal | ExpressionSignal | SamplesSignal | StreamsSignal = Field(
        discriminator="kind"
    )


class TransformQuery(TransformOptions):
    model_config = ConfigDict(strict=False)
    dtype: str | None = Field(None, description="Of a raw body, such as complex128 or int16")


class ToneOptions(Document):
    k: Count = 5
    sample_rate: Positive | None = Field(None, description="In Hz; overrides the file's")
    center_frequency: float | None = None
    min_amplitude: Positive | None = Field(None, description="The weakest tone that must be found")
    method: ToneMethod = "auto"
    frame: Count | None = Field(None, description="Samples in a frame, for tones over time")
    hop: Count | None = None
    band: Within = None
    dynamic_range: Positive | None = Field(
        None, description="In dB. Tones further under the strongest need not be found"
    )


class TonesRequest(ToneOptions):
    length: Count | None = Field(None, description="Of the record that streams were read from")
    times: list[float] | None = Field(None, description="In seconds, for samples that are uneven")
    signal: SamplesSignal | StreamsSignal | BankSignal = Field(discriminator="kind")


class TonesQuery(ToneOptions):
    model_config = ConfigDict(strict=False)
    channel: str | None = None
    filename: str = Field("", description="It may tell the type, rate and centre of a raw file")
    format: str | None = None
    dtype: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    partial: bool = False
    uneven: bool = Field(True, description="Whether to fit at uneven instants, or refuse them")


class SocketQuery(ToneOptions):
    model_config = ConfigDict(strict=False)
    frame: Count
    dtype: str = "float32"
    api_key: str = ""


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


PLANS: dict[str, Any] = {"transform": TransformPlan, "tones": TonesPlan, "rates": RatesPlan}
