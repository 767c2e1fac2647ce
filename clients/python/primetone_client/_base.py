"""What the two clients share: settings, the rules for retrying, and the calls' signatures."""

import inspect
import os
import random
from collections.abc import Iterable
from functools import partial, update_wrapper
from typing import Any, TypeVar, get_args

import httpx

from . import _batches, _protocol, _records
from ._errors import BusyError, InputError, NetworkError, PrimetoneError, ServerError, refusal
from ._inputs import given_as
from ._protocol import Talk
from ._results import Distortion, Plan, Spectrum, Tracks
from ._signals import Adc
from ._socket import SOCKET
from ._spans import span_as_text
from ._wire import Request

T = TypeVar("T")
_LONGEST_WAIT = 120.0


class Calls:
    """Each call's conversation. `Client` and `AsyncClient` offer them under these names."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float | None = 330.0,
        retries: int = 4,
        max_upload: int = 2**28,
    ) -> None:
        """
        Args:
            api_key: By default PRIMETONE_API_KEY from the environment.
            timeout: The seconds that any one network operation may take.
            retries: How often to repeat a request that met a busy server or a broken connection.
            max_upload: The most bytes of samples that `sfft` or `find_tones` puts in one request.
        """
        try:
            self._url = httpx.URL(url.rstrip("/") + "/" if "://" in url else f"http://{url}/")
        except httpx.InvalidURL as error:
            raise InputError(f"url is not valid: {error}") from None
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise InputError(f"url must be like http://HOST:PORT, not {url!r}")
        key = (os.environ.get("PRIMETONE_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise InputError("api_key must be printable ASCII")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._timeout, self._retries, self._max_upload = timeout, retries, max_upload

    def _settings(self) -> dict[str, Any]:
        return {"base_url": self._url, "headers": self._headers, "timeout": self._timeout}

    def _socket_settings(self) -> dict[str, Any]:
        return SOCKET | {"additional_headers": self._headers, "open_timeout": self._timeout}

    @staticmethod
    def _arguments(request: Request) -> dict[str, Any]:
        headers = {"Content-Type": request.content_type, "Content-Length": str(request.size)}
        return {
            "method": "POST" if request.content_type else "GET",
            "url": request.path,
            "params": request.query,
            "headers": headers if request.content_type else {},
        }

    @staticmethod
    def _answer(response: httpx.Response) -> Any:
        try:
            document = response.json()
        except ValueError:
            document = None
        if not response.is_success:
            raise refusal(response.status_code, document, response.headers.get("retry-after", ""))
        if not isinstance(document, dict):
            raise ServerError("the answer is not JSON; is this the URL of a primetone server?")
        return document

    def _wait_after(self, error: PrimetoneError, attempt: int) -> float:
        """Raises the error unless trying again could help. Every request is safe to repeat."""
        wait = max(error.retry_after or 0, min(0.1 * 2**attempt, 5))
        if (
            attempt >= self._retries
            or wait > _LONGEST_WAIT
            or not isinstance(error, BusyError | NetworkError)
        ):
            raise error
        return wait * random.SystemRandom().uniform(1, 1.2)  # so that clients do not return in step

    def _sfft(
        self,
        x: Any,
        k: int,
        *,
        bandwidth: int | None = None,
        method: str = "auto",
        certify: bool = True,
        sparsity: int | None = None,
        backend: str = "auto",
        workers: int | None = None,
        norm: str = "forward",
        seed: int = 0,
        scan: bool = False,
        dynamic_range: float | None = None,
        return_errors: bool = False,
        **planning: Any,
    ) -> Talk[Spectrum | list[Spectrum]]:
        """The `k` strongest whole frequencies of a signal, as a `Spectrum` that says how far it can
        be trusted. The server is sent only the samples that it plans.

        `x` is an array, a memmap, a function `sampler(grid)`, or `Tones`, `Expression` or
        `Streams`. A `backend` that is not the server's is an error; the server chooses its own
        `workers`. With `scan`, an array is sent whole. `planning` is `constants`, `decay`,
        `decay_rate`, `delta`, and `adaptive`, which is on except for `Streams`; or for those the
        `plan` that they were sampled by.

        A matrix gives a list, with a `Spectrum` for each row. With `return_errors`, a row that
        fails has its error in its place.
        """
        options: dict[str, Any] = {"k": k, "bandwidth": bandwidth, "method": method}
        options |= {
            "certify": certify,
            "sparsity": sparsity,
            "norm": norm,
            "seed": seed,
            **planning,
        }
        options |= {"scan": scan or None, "dynamic_range": dynamic_range}
        one = partial(_protocol.transform, options=options, backend=backend, limit=self._max_upload)
        if not _batches.is_matrix(x):
            return one(x)
        return _batches.rows(x, one, options, backend, self._max_upload, return_errors)

    def _find_tones(
        self,
        x: Any,
        k: int = 5,
        *,
        sample_rate: float | None = None,
        method: str = "auto",
        length: int | None = None,
        backend: str = "auto",
        workers: int | None = None,
        return_errors: bool = False,
        **options: Any,
    ) -> Talk[Spectrum | list[Spectrum]]:
        """The `k` strongest tones of a record, in hertz, as a `Spectrum`. The server is sent only
        the samples that it plans. A matrix gives a list, as for `sfft`.

        Args:
            x: An array, a memmap or a `Capture`; a function `sampler(instants)` over a record of
                `length` samples; or the path of a file, a Series, a DataFrame or a DataArray. The
                last four give their own clock and names, and are sent whole.
            sample_rate: In hertz; by default the input's own, or 1.
            center_frequency: In hertz, for `absolute_frequencies`.
            band: `(low, high)` in hertz. Only tones in it count towards `k`.
            min_amplitude, dynamic_range: How weak a tone must still be found; the second in dB.
            span: `(start, end)` in seconds from the first sample; either may be None.
            times: Seconds, dates or durations, one for each sample, where they are uneven.
            damped: Fit a decay for each line, as for a ring-down.
            trace: Add the points of a plot. With it, `times` or `damped`, an array is sent whole.
            channel, format, dtype, time_column, time_unit, missing and so on: For a file, as for
                `primetone.read_capture`.
        """
        if options.get("frame") is not None:
            raise InputError("find_tones takes no frame; use track_tones")
        if options.get("channels") is not None:
            raise InputError("find_tones takes one channel; use find_channel_tones")
        options |= {"k": k, "sample_rate": sample_rate, "method": method}
        limit = self._max_upload
        one = partial(_records.tones, length=length, options=options, backend=backend, limit=limit)
        if not _batches.is_matrix(x):
            return one(x)
        shared = given_as(x, options).options | {"task": "tones"}
        shared["span"] = span_as_text(options.get("span"))
        return _batches.rows(x, one, shared, backend, limit, return_errors)

    def _find_tracks(
        self,
        x: Any,
        k: int = 5,
        *,
        frame: int | str = 4096,
        hop: int | str | None = None,
        **options: Any,
    ) -> Talk[Tracks]:
        """Tones over time as `Tracks`: arrays of frames by tracks, in which each tone keeps its
        column. The arguments are those of `track_tones`, except `damped`."""
        return _records.tracks(x, options | {"k": k, "frame": frame, "hop": hop})

    def _track_tones(
        self, x: Any, k: int = 5, *, frame: int | str, hop: int | str | None = None, **options: Any
    ) -> Talk[list[Spectrum]]:
        """A `Spectrum` for each frame, with its `start_time`. `frame` and `hop` are in samples, or
        a time such as "100ms". `x` and `options` are those of `find_tones`, and all is sent."""
        if options.get("channels") is not None:
            raise InputError("track_tones takes one channel")
        return _records.frames(x, options | {"k": k, "frame": frame, "hop": hop})

    def _find_channel_tones(
        self,
        rows: Any,
        k: int = 5,
        *,
        backend: str = "auto",
        workers: int | None = None,
        **options: Any,
    ) -> Talk[list[Spectrum] | list[list[Spectrum]]]:
        """A `Spectrum` for each channel, with `gains` and `phase_differences` against the first;
        or with `frame`, such a list for each frame. One set of frequencies is fitted to them all.

        `rows` is a matrix, a list of arrays, a DataFrame or the path of a file. Of the last two,
        `channels` names those to fit, by default all. `options` are those of `track_tones`.
        """
        return _records.channel_tones(rows, options | {"k": k}, backend)

    def _measure_distortion(
        self,
        x: Any,
        sample_rate: float | None = None,
        harmonics: int = 6,
        fold_aliases: bool = True,
        full_scale: float | None = None,
        tones: int = 1,
        *,
        backend: str = "auto",
        workers: int | None = None,
        **options: Any,
    ) -> Talk[Distortion | list[Distortion]]:
        """THD, SNR, SINAD, SFDR and ENOB of a record's strongest tone, as a `Distortion`; or with
        `frame`, a list of them. The whole record is sent.

        Args:
            x, sample_rate, center_frequency, times, span: As for `find_tones`, and so are the
                options for files.
            harmonics: The highest harmonic to count; the fundamental is the first.
            fold_aliases: Whether harmonics beyond the Nyquist limit are measured where they alias.
            full_scale: The peak amplitude of a full-scale sine, to which ENOB then refers.
            tones: 2 for a two-tone test, which gives `imd3_db` and `toi_db` as well.
            frame, hop: As for `track_tones`.
            band: `(low, high)` in hertz. Only noise and products in it count.
            fundamental: The fundamental is the strongest tone near so many hertz.
            weighting: "A" or "C", for the noise and the products.
            follow: Whether to follow the source's drift. If not, a constant sine is fitted.
        """
        options |= {"sample_rate": sample_rate, "harmonics": harmonics, "tones": tones}
        options |= {"fold_aliases": fold_aliases, "full_scale": full_scale}
        return _records.distortion(x, options, backend)

    def _find_bank_tones(
        self, adcs: Iterable[Adc], k: int = 5, *, band: tuple[float, float]
    ) -> Talk[Spectrum]:
        """The tones in `band` of a signal that several slow converters have sampled."""
        return _protocol.bank(adcs, k, band)

    def _plan(self, bandwidth: int, k: int, **options: Any) -> Talk[Plan]:
        """The grids to sample beforehand. `options` are those of `primetone.Plan`."""
        return _protocol.plan(options | {"bandwidth": bandwidth, "k": k})

    def _propose_rates(
        self, band: tuple[float, float], k: int, max_rate: float, *, real: bool = True
    ) -> Talk[list[float]]:
        """The rates for a bank of converters."""
        return _protocol.rates({"band": band, "k": k, "max_rate": max_rate, "real": real})

    def _streams(self) -> Talk[list[dict[str, Any]]]:
        """The named streams that the server is being sent, each with its `name`, its `sample_rate`
        and its numbers of `frames` and `viewers`."""
        return _protocol.streams()

    def _health(self) -> Talk[dict[str, str]]:
        """The server's status, back end and version."""
        return _protocol.health()


def advance(talk: Talk[Any], reply: Any) -> tuple[bool, Any]:
    """Whether the conversation is over, and then its result; or else its next step.

    A reply may be the server's refusal, which the conversation can take or let pass.
    """
    try:
        return False, talk.throw(reply) if isinstance(reply, InputError) else talk.send(reply)
    except StopIteration as end:
        return True, end.value


def with_bytes_sent(result: T, sent: int) -> T:
    for each in result if isinstance(result, list) else [result]:
        if isinstance(each, Spectrum | Distortion | Tracks):
            each.bytes_sent = sent
    return result


def named_as(call: Any, conversation: Any) -> None:
    """Makes `help` show the call with the result that its conversation ends in."""
    update_wrapper(call, conversation)
    call.__name__ = call.__qualname__ = conversation.__name__[1:]
    signature = inspect.signature(conversation)
    result = get_args(signature.return_annotation)[-1]
    call.__signature__ = signature.replace(return_annotation=result)
    call.__annotations__ = conversation.__annotations__ | {"return": result}
