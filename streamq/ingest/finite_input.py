"""Decodes an input that has an end, such as a file, where later rows can explain earlier ones."""

from collections import deque
from collections.abc import Callable, Iterator

from streamq.errors import ConfigError
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.records import Records
from streamq.ingest.time_reader import TimeReader, UnsettledDatesError

ReadAgain = Callable[[], Iterator[Records]] | None
"""Reads an input from its start once more. None for a pipe."""

_MAX_HELD_BATCHES = 32


def decode_finite(
    decoder: Decoder,
    batches: Iterator[Records],
    read_again: ReadAgain,
    arrival_ms: int,
    error_prefix: str = "",
) -> Iterator[Decoded]:
    """Yield the decoded `batches` of one whole file or data frame.

    Raises `ConfigError` if it lacks a required field, or the times that rolling windows need. JSON
    has no header, so only at the end is it known that no record has a field.
    """
    present: set[str] = set()
    samples: list[FieldSample] = []

    def watched() -> Iterator[Records]:
        for records in batches:
            present.update(records.columns)
            if not samples and not records.reject_codes.all():
                samples.append(records.sample_fields())
            yield records

    decoder.warnings.start_finite_input()
    yield from decode_looking_ahead(decoder, watched(), read_again, arrival_ms, error_prefix)
    try:
        if samples:
            decoder.fields.require(present, lambda: samples[0])
            decoder.warnings.require_times(samples[0])
    except ConfigError as error:
        error.args = (f"{error_prefix}{error}",)
        raise


def decode_looking_ahead(
    decoder: Decoder,
    batches: Iterator[Records],
    read_again: ReadAgain,
    arrival_ms: int,
    error_prefix: str = "",
) -> Iterator[Decoded]:
    """Yield the decoded `batches`, with the order of day and month taken from all of them.

    Raises `ConfigError` if nothing settles it. Where such dates are mixed with times in another
    form, it rejects them instead, so that the others can still be read.
    """
    times = decoder.times
    times.restart(can_look_ahead=True)
    held: deque[Records] = deque()
    while (records := held.popleft() if held else next(batches, None)) is not None:
        for part in decoder.parts(records):
            try:
                decoded = decoder.interpret(part, arrival_ms)
            except UnsettledDatesError as dates:
                _look_ahead(times, batches, held, read_again)
                if not times.order.settled and not dates.has_other_times:
                    cause = times.order.explain(decoder.config.time, dates.example)
                    raise ConfigError(error_prefix + cause) from None
                times.can_look_ahead = False
                decoded = decoder.interpret(part, arrival_ms)
                times.can_look_ahead = times.order.settled  # Later dates may yet unsettle it.
            yield decoded


def _look_ahead(
    times: TimeReader, batches: Iterator[Records], held: deque[Records], read_again: ReadAgain
) -> None:
    """Read on until some date has only one reading. The batches taken are put in `held`.

    To bound memory, a long input is searched in a second pass.
    """
    while not times.order.has_evidence and len(held) < _MAX_HELD_BATCHES:
        if (records := next(batches, None)) is None:
            return
        held.append(records)
        times.look_at(records)
    if read_again and not times.order.has_evidence:
        for records in read_again():
            times.look_at(records)
            if times.order.has_evidence:
                return
