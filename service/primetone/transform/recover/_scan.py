"""`scan=True`: a recovery whose proof is a comparison of every element with the answer."""

from ..._errors import InputError
from ..._result import Spectrum
from ...backends._driver import Steps
from ...signals._array import Array
from ...signals._base import Signal
from ..plan import _cost
from ..plan._fixed_grids import outline_for
from ..plan._settings import Settings
from ._budget import Tally
from ._choose_method import start
from ._compare import compared, judged_by_scan
from ._dense import dense
from ._tone_list import report_of

_MOST_TONES_AFTER_DENSE = 128  # a search for events with more would take far longer than the FFT


def scanned(settings: Settings, signal: Signal) -> Steps[Spectrum]:
    if not isinstance(signal, Array):
        raise InputError("scan=True compares the elements of an array, and this signal is none")
    length = settings.bandwidth
    signal._check(length)
    may_use_dense = _cost.dense_fits(settings) and (settings.certify or settings.method == "auto")
    is_cheaper = _cost.dense_cost(length, True) < _cost.scan_cost(length, settings.sparsity)
    method = (
        "dense" if settings.method == "auto" and may_use_dense and is_cheaper else settings.method
    )
    # The scan is the proof, so the grids need give none.
    settings = settings._replace(certify=False, method=method)
    tally = Tally(settings, signal, outline_for(settings, True))
    answer = yield from start(tally)
    if answer.status != "exact":
        answer = yield from judged_by_scan(tally)
    events = tuple(warning for warning in answer.warnings if warning.code == "outliers")
    if answer.status == "certified":
        answer.sparsity = None
    elif answer.status == "unverified" and may_use_dense:
        answer = yield from dense(tally)
        answer.warnings += events
    # Where an event spoilt the sparse fit, it stands out best from the dense one.
    is_unplaced = answer.status == "exact" and not events
    if is_unplaced and len(answer.frequencies) <= _MOST_TONES_AFTER_DENSE:
        scan = yield from compared(report_of(answer.frequencies, answer.coefficients), length)
        answer.warnings += scan.warnings
    return answer
